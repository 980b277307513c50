// Shows the states that the server sends. Text from the run goes into the page only as textContent.

import * as plots from "./plots.js";

const GRADES = { starting: "unknown", running: "good", stalled: "bad", complete: "unknown", interrupted: "poor", failed: "bad", disconnected: "bad" };
const ENDED = ["complete", "interrupted", "failed"];
const find = (selector) => document.querySelector(selector);
const fixed = (value, digits) => (value == null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]+$)/, ""));
const ms = (seconds) => fixed(seconds == null ? null : 1e3 * seconds, 2);
let state = { name: "", status: "starting" }, figures;

function element(tag, textContent = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent, className });
}

function panel(holder, plot) {
  const redraw = plot(holder);
  let shown;
  return (title, picture, ...values) => {
    holder.querySelector("figcaption").textContent = `${title}, ${picture ? `slot ${picture.slot}` : "none yet"}`;
    holder.classList.toggle("old", !picture || picture.slot < state.slots - state.recent_slots);
    const key = `${picture?.slot} ${find("#scheme").selectedIndex}`;
    if (key !== shown) redraw(...values); // the browser may share its processor with the nodes
    shown = key;
  };
}

function build() {
  find("main").hidden = false;
  find("#scheme").append(...state.schemes.map((name) => element("option", name)));
  find("#scheme").selectedIndex = state.schemes.length - 1;
  find("#whose").append(...["fair", ...state.ues.map((ue) => `of ${ue.name}`)].map((name) => element("option", name)));
  find("#scheme").onchange = find("#whose").onchange = draw;
  const ues = state.ues.map(() => {
    const section = find("main").appendChild(element("section", "", "ue"));
    return [plots.spectrum, plots.constellation, plots.windowMap, plots.windowMap].map((plot) => {
      const holder = section.appendChild(element("figure"));
      holder.append(element("figcaption"));
      return panel(holder, plot);
    });
  });
  return { ues, gnb: panel(find("#gnb"), plots.spectrum), goodput: plots.goodput(find("#goodput")) };
}

function findingItem({ cause, node, evidence, advice }) {
  const item = element("li");
  item.append(element("strong", node ? `${cause} at ${node}: ` : `${cause}: `), `${evidence} ${advice}`);
  return item;
}

function drawHeader() {
  const ended = ENDED.includes(state.status);
  const words = { stalled: `stalled for ${fixed(state.idle_s, 0)} s`, disconnected: "disconnected: the run's end is not known" };
  const status = words[state.status] ?? (ended ? `ended: ${state.status}` : state.status);
  Object.assign(find("#status"), { textContent: status, className: `badge ${GRADES[state.status]}` });
  find("#name").textContent = state.name;
  find("#emulated").hidden = !state.emulated;
  document.title = `${state.name}: ${status}${state.emulated ? " (emulated)" : ""}`;
  find("#findings").replaceChildren(...(state.findings ?? []).map(findingItem));
  find("#messages").replaceChildren(...(state.messages ?? []).map((message) => element("li", message)));
  if (state.carrier) {
    const pace = state.status === "running" && state.slots_per_s ? `, ${fixed(state.slots_per_s, 1)} a second` : "";
    const carrier = `${state.carrier.frequency_hz / 1e6} MHz, ${state.carrier.sample_rate_hz / 1e6} MS/s`;
    find("#progress").textContent = `${state.slots} of ${state.planned_slots} slots${pace} · ${carrier}`;
  }
  if (state.timing) {
    const { period_s, on_air_share, csi_age_s } = state.timing;
    find("#timing").textContent = `· period ${ms(period_s)} ms, on air ${fixed(100 * on_air_share, 1)} %, channels ${ms(csi_age_s)} ms old`;
  }
}

function healthRow(node, link) {
  const faults = node.faults.map(([kind, slots]) => `${kind} ${slots}`).join(", ");
  const measured = link === node ? Array(7).fill("") : [
    fixed(node.delay_samples, 1), fixed(node.uplink_delay_samples, 1), fixed(node.cfo_hz, 0),
    fixed(link.sinr_db, 1), fixed(node.uplink_sinr_db, 1), fixed(link.bler == null ? null : 100 * link.bler, 1), fixed(link.mcs, 1),
  ];
  // Once no slots come, green would claim more than is known.
  const grade = link.grade === "good" && state.status !== "running" ? "unknown" : link.grade;
  const row = element("tr"), slack = state.timing?.slack_s[node.name];
  row.append(
    element("td", node.name),
    element("td", link.reason, grade),
    ...[node.radio, fixed(node.rx_gain_db, 0), fixed(node.level_dbfs, 1), ...measured].map((text) => element("td", text)),
    element("td", slack ? `${ms(slack.median)} (${ms(slack.least)})` : "–"),
    element("td", faults || "0", faults && "poor"),
    ...[node.dropped_messages, node.restarts].map((count) => element("td", fixed(count, 0), count ? "poor" : "")),
  );
  return row;
}

function trafficRow({ ue, direction, throughput_bps, latency_s, dropped_packets }) {
  const row = element("tr"), { address } = state.ues.find(({ name }) => name === ue);
  const figures = [fixed(throughput_bps == null ? null : throughput_bps / 1e6, 3), ms(latency_s?.median), ms(latency_s?.p99)];
  row.append(...[ue, address, direction, ...figures, dropped_packets].map((text) => element("td", text)));
  return row;
}

function drawGoodput(scheme) {
  const { edges, bps, mean_bps } = state.goodput, whose = find("#whose").selectedIndex;
  figures.goodput(edges, bps[whose], scheme);
  find("#steps").textContent = edges[1] > 1 ? `in steps of ${edges[1]} slots` : "";
  find("#legend").replaceChildren(...state.schemes.map((name, index) => {
    const mean = fixed(state.slots ? mean_bps[whose][index] / 1e6 : null, 3);
    const item = element("li", `${name}: ${mean} Mbit/s`, index === scheme ? "picked" : "");
    item.style.borderColor = plots.colour(index);
    return item;
  }));
}

function draw() {
  drawHeader();
  if (!state.ues) return;
  figures ??= build();
  const scheme = find("#scheme").selectedIndex, { gnb, ues } = state, rate_hz = state.carrier.sample_rate_hz;
  find("#recent").textContent = `Last ${state.recent_slots} slots`;
  find("#traffic").hidden = !state.traffic.length;
  find("#traffic-span").textContent = `Last ${state.traffic_s} s of wall time`;
  find("#traffic tbody").replaceChildren(...state.traffic.map(trafficRow));
  find("#health tbody").replaceChildren(healthRow(gnb, gnb), ...ues.map((ue) => healthRow(ue, ue.links[scheme])));
  drawGoodput(scheme);
  figures.gnb(`${gnb.name}: received spectrum`, gnb.spectrum, gnb.spectrum, ues, rate_hz);
  ues.forEach((ue, index) => {
    const [spectrum, constellation, tx, rx] = figures.ues[index], picture = ue.pictures[scheme];
    spectrum(`${ue.name}: received spectrum`, ue.spectrum, ue.spectrum, [ue], rate_hz);
    constellation("Constellation", picture, picture);
    tx("T: transmit windows in samples", picture, picture?.tx_windows, ue);
    rx("R: receive windows in samples", picture, picture?.rx_windows, ue);
  });
}

const socket = new WebSocket(`${location.origin.replace("http", "ws")}/state`);
socket.onopen = () => socket.send("next");
socket.onmessage = (event) => {
  state = JSON.parse(event.data);
  draw();
  // A hidden tab gets no frames, so it stops asking. The last state comes unasked.
  if (!ENDED.includes(state.status)) requestAnimationFrame(() => socket.send("next"));
};
socket.onclose = () => {
  if (!ENDED.includes(state.status)) state.status = "disconnected";
  draw();
};
