// A UHD device, "type=emulated,port=N", that hands every call to radios/emulator/devices/usrp on loopback.
// On the running clock the board answers `recv` with a recipe, and mixer.cpp makes the samples.
// It links libuhd (GPL-3), so it is test source only and is never shipped as a binary.
#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <sys/mman.h>
#include <unistd.h>

#include <chrono>
#include <cstring>
#include <deque>
#include <iomanip>
#include <mutex>
#include <sstream>
#include <thread>

namespace uhd::rfnoc { struct action_info; }

extern "C" void mix(const double* recipe, size_t length, const void* memory, void* out);

namespace {

using std::string;
using Names = std::vector<string>;
using Range = uhd::meta_range_t;  // never from braces, which later releases take for a list of ranges
using Action = std::shared_ptr<uhd::rfnoc::action_info>;
constexpr size_t SAMPLE_BYTES = 8, PACKET_SAMPLES = 2040, RECIPE_NUMBERS = 1 << 20;
constexpr double NANO = 1e9;

template <typename... Words>
string sentence(const Words&... words) {
    std::ostringstream text;
    ((text << std::setprecision(17) << ' ' << words), ...);
    return text.str();
}

// One request at a time on one connection. A call that may block gets a connection of its own.
class Line {
public:
    explicit Line(int port) : socket_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        sockaddr_in server{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
        const int on = 1;
        setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        if (::connect(socket_, reinterpret_cast<sockaddr*>(&server), sizeof server) != 0) {
            ::close(socket_);
            throw uhd::io_error("nothing listens on the emulated device's port");
        }
    }
    ~Line() { ::close(socket_); }

    struct Answer {
        size_t samples = 0;
        std::istringstream words;
        template <typename T> T next() { T value{}; words >> value; return value; }
    };

    Answer ask(const string& request, const void* out = nullptr, size_t sent = 0, void* in = nullptr, size_t room = 0) {
        const std::scoped_lock one_at_a_time(mutex_);
        const string message = std::to_string(sent) + request + "\n";
        write(message.data(), message.size(), sent ? MSG_MORE : 0);
        write(out, sent * SAMPLE_BYTES, 0);

        string header;
        while (header.empty() || header.back() != '\n') {  // up to the line's end, and nothing of the payload
            char seen[128];
            const ssize_t count = ::recv(socket_, seen, sizeof seen, MSG_PEEK);
            const char* end = count > 0 ? static_cast<char*>(memchr(seen, '\n', count)) : seen;
            const size_t wanted = end ? end + 1 - seen : count;
            read(seen, wanted);
            header.append(seen, wanted);
        }
        if (header == "0 !\n") throw uhd::io_error("the emulated device has had a passing error");
        Answer answer{0, std::istringstream(header)};
        answer.samples = answer.next<size_t>();
        if (answer.samples > room) throw uhd::io_error("the emulated device sent too much");
        read(static_cast<char*>(in), answer.samples * SAMPLE_BYTES);
        return answer;
    }

private:
    template <typename Step>
    void move(char* bytes, size_t left, Step step) {
        while (left) {
            const ssize_t moved = step(socket_, bytes, left);
            if (moved < 0 && errno == EINTR) continue;
            if (moved <= 0) throw uhd::io_error("the emulated device has gone");
            bytes += moved, left -= moved;
        }
    }
    void write(const void* bytes, size_t count, int flags) {
        const auto step = [flags](int s, char* p, size_t n) { return ::send(s, p, n, flags | MSG_NOSIGNAL); };
        move(static_cast<char*>(const_cast<void*>(bytes)), count, step);
    }
    void read(char* bytes, size_t count) {
        move(bytes, count, [](int s, char* p, size_t n) { return ::recv(s, p, n, 0); });
    }

    int socket_;
    std::mutex mutex_;
};

// Later UHD releases add the last three as pure virtuals, so none says `override`.
template <typename Base>
struct Streamer : Base {
    Line samples, side;
    Streamer(int port, const string& chain, const uhd::stream_args_t& arguments) : samples(port), side(port) {
        if (arguments.cpu_format != "fc32") throw uhd::value_error("the emulated device takes fc32 only");
        const size_t channel = arguments.channels.empty() ? 0 : arguments.channels[0];
        side.ask(sentence("streamer", chain, channel, arguments.channels.size(), arguments.args.to_string()));
    }
    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return PACKET_SAMPLES; }
    void post_input_action(const Action&, const size_t) {}
    void post_output_action(const Action&, const size_t) {}
    uhd::device_addr_t get_stream_info(const size_t) const { return {}; }
};

struct Receiver : Streamer<uhd::rx_streamer> {
    void* memory = nullptr;  // shared with the board, on the running clock only
    size_t memory_bytes = 0;
    std::unique_ptr<double[]> recipe{new double[RECIPE_NUMBERS]};

    Receiver(int port, const uhd::stream_args_t& arguments) : Streamer(port, "rx", arguments) {
        const auto path = side.ask(sentence("get", "shared_memory")).next<string>();
        if (path == "0") return;
        const int file = ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
        memory_bytes = ::lseek(file, 0, SEEK_END);
        memory = ::mmap(nullptr, memory_bytes, PROT_READ, MAP_SHARED, file, 0);
        ::close(file);
        if (memory == MAP_FAILED) throw uhd::io_error("cannot map " + path + ": run it as the emulator's user");
    }
    ~Receiver() override {
        if (memory) ::munmap(memory, memory_bytes);
    }
    void issue_stream_cmd(const uhd::stream_cmd_t& command) override {
        side.ask(sentence("command", static_cast<char>(command.stream_mode), command.num_samps, command.stream_now,
                          command.time_spec.to_ticks(NANO)));
    }
    size_t recv(const buffs_type& buffers, const size_t room, uhd::rx_metadata_t& metadata, const double timeout,
                const bool) override {
        auto answer = samples.ask(sentence("receive", room, timeout), nullptr, 0, memory ? recipe.get() : buffers[0],
                                  memory ? RECIPE_NUMBERS : room);
        metadata.reset();
        metadata.error_code = static_cast<uhd::rx_metadata_t::error_code_t>(answer.next<int>());
        metadata.out_of_sequence = answer.next<bool>();
        metadata.time_spec = uhd::time_spec_t::from_ticks(answer.next<long long>(), NANO);
        const auto count = answer.next<size_t>();
        if (memory && count) mix(recipe.get(), answer.samples, memory, buffers[0]);
        metadata.has_time_spec = count > 0;
        return count;
    }
};

struct Transmitter : Streamer<uhd::tx_streamer> {
    struct Event { int code; long long time_ns; double host_s; };
    std::deque<Event> events;  // handed over early, each to be told at its time on the host
    std::mutex mutex;

    using Streamer::Streamer;
    size_t send(const buffs_type& buffers, const size_t count, const uhd::tx_metadata_t& metadata,
                const double timeout) override {
        const auto request = sentence("send", metadata.has_time_spec, metadata.time_spec.to_ticks(NANO),
                                      metadata.end_of_burst, timeout);
        auto answer = samples.ask(request, buffers[0], count);
        const auto taken = answer.next<size_t>();
        const std::scoped_lock lock(mutex);
        for (Event event; answer.words >> event.code >> event.time_ns >> event.host_s;) events.push_back(event);
        return taken;
    }
    Event next_event(double timeout) {
        std::unique_lock lock(mutex);
        if (events.empty()) {
            lock.unlock();
            auto answer = side.ask(sentence("event", timeout));
            return {answer.next<int>(), answer.next<long long>(), 0};
        }
        using Seconds = std::chrono::duration<double>;
        const Event event = events.front();
        const double left = event.host_s - Seconds(std::chrono::steady_clock::now().time_since_epoch()).count();
        if (left <= timeout) events.pop_front();
        lock.unlock();
        std::this_thread::sleep_for(Seconds(std::min(left, timeout)));
        return left <= timeout ? event : Event{};
    }
    bool recv_async_msg(uhd::async_metadata_t& event, double timeout) override {
        const auto [code, time_ns, _] = next_event(timeout);
        event.channel = 0;
        event.event_code = static_cast<uhd::async_metadata_t::event_code_t>(code);
        event.has_time_spec = true;
        event.time_spec = uhd::time_spec_t::from_ticks(time_ns, NANO);
        return code != 0;
    }
};

// The property tree is all that MultiUSRP knows of a device.
class Board : public uhd::device {
public:
    explicit Board(const uhd::device_addr_t& arguments) : port_(arguments.cast<int>("port", 0)), line_(port_) {
        _type = USRP;
        _tree = uhd::property_tree::make();
        if (arguments.has_key("master_clock_rate")) write("master_clock", arguments["master_clock_rate"]);
        for (const string name : {"num_recv_frames", "num_send_frames"}) write(name, arguments.get(name, "16"));

        const string board = "/mboards/0/";
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = "emulated-" + read<string>("name");
        constant<string>("/name", "emulated");
        const auto channels = read<size_t>("channels");
        constant<string>(board + "name", channels == 1 ? "B200 (emulated)" : "B210 (emulated)");
        constant(board + "eeprom", eeprom);
        setting<double>(board + "tick_rate", "master_clock");
        time(board + "time/now", "time");
        time(board + "time/pps", "pps");
        for (const string name : {"ref_locked", "gps_locked"}) sensor(board, name);
        for (const string name : {"clock_source", "time_source"}) {
            setting<string>(board + name + "/value", name);
            constant(board + name + "/options", Names{"internal", "external", "gpsdo"});
        }
        for (const string name : {"rx", "tx"}) {
            constant(board + name + "_subdev_spec", uhd::usrp::subdev_spec_t(channels == 1 ? "A:A" : "A:A A:B"));
            constant(board + name + "_codecs/A/gains", 0);
        }
        for (size_t channel = 0; channel < channels; ++channel) {
            chain(board, "rx", channel, Range(0, 76, 1), {"TX/RX", "RX2"});
            chain(board, "tx", channel, Range(0, 89.75, 0.25), {"TX/RX"});
        }
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& arguments) override {
        return std::make_shared<Receiver>(port_, arguments);
    }
    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& arguments) override {
        return std::make_shared<Transmitter>(port_, "tx", arguments);
    }
    bool recv_async_msg(uhd::async_metadata_t&, double) override { return false; }

private:
    template <typename T> T read(const string& name) { return line_.ask(sentence("get", name)).next<T>(); }
    template <typename T> void write(const string& name, const T& value) { line_.ask(sentence("set", name, value)); }
    template <typename T> void constant(const string& path, const T& value) { _tree->create<T>(path).set(value); }

    template <typename T>
    void setting(const string& path, const string& name) {
        auto& property = _tree->create<T>(path);
        property.set_publisher([this, name] { return read<T>(name); });
        property.add_coerced_subscriber([this, name](const T& value) { write(name, value); });
    }
    void ranged(const string& path, const string& name, const Range& range) {
        constant(path + "/range", range);
        auto& property = _tree->create<double>(path + "/value");
        property.set_publisher([this, name] { return read<double>(name); });
        property.add_coerced_subscriber([this, name, range](double value) { write(name, range.clip(value, true)); });
    }
    void time(const string& path, const string& name) {
        auto& property = _tree->create<uhd::time_spec_t>(path);
        property.set_publisher([this, name] { return uhd::time_spec_t::from_ticks(read<long long>(name), NANO); });
        property.add_coerced_subscriber([this, name](const uhd::time_spec_t& value) { write(name, value.to_ticks(NANO)); });
    }
    void sensor(const string& owner, const string& name) {
        _tree->create<uhd::sensor_value_t>(owner + "sensors/" + name).set_publisher([this, name] {
            return uhd::sensor_value_t(name, read<bool>(name), "locked", "unlocked");
        });
    }
    void chain(const string& board, const string& name, size_t channel, const Range& gains,
               const Names& antennas) {
        const string analogue = board + "dboards/A/" + name + "_frontends/" + "AB"[channel] + "/";
        const string digital = board + name + "_dsps/" + std::to_string(channel) + "/", own = channel ? "@1" : "";
        constant(analogue + "name", name);
        ranged(digital + "rate", name + "_rate" + own, Range(1e5, 61.44e6));
        ranged(digital + "freq", name + "_shift" + own, Range(-15.36e6, 15.36e6));
        ranged(analogue + "freq", name + "_lo", Range(50e6, 6e9, 2.384));
        ranged(analogue + "bandwidth", name + "_bandwidth", Range(2e5, 56e6));
        ranged(analogue + "gains/PGA", name + "_gain" + own, gains);
        setting<string>(analogue + "antenna/value", name + "_antenna" + own);
        constant(analogue + "antenna/options", antennas);
        sensor(analogue, "lo_locked");
    }

    int port_;
    Line line_;
};

}  // namespace

UHD_STATIC_BLOCK(register_emulated_usrp) {
    const auto find = [](const uhd::device_addr_t& hint) {
        return uhd::device_addrs_t(hint.get("type", "") == "emulated" ? 1 : 0, hint);
    };
    const auto make = [](const uhd::device_addr_t& found) { return uhd::device::sptr(new Board(found)); };
    uhd::device::register_device(find, make, uhd::device::USRP);
}
