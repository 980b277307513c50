CREATE TABLE run (
    status TEXT NOT NULL,
    error TEXT,
    started_utc TEXT NOT NULL,
    emulated INTEGER NOT NULL,
    schedule TEXT NOT NULL,
    seed INTEGER NOT NULL,
    scenario TEXT NOT NULL,
    calibration TEXT,
    versions TEXT NOT NULL,
    slot_s REAL NOT NULL,
    downlink_s TEXT NOT NULL,
    uplink_s REAL NOT NULL,
    replay_of TEXT,
    dropped_messages INTEGER NOT NULL DEFAULT 0,
    measuring_bands TEXT,
    folded_slots INTEGER NOT NULL DEFAULT 0,
    whole_from_slot INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE nodes (
    name TEXT PRIMARY KEY,
    pid INTEGER NOT NULL,
    radio TEXT,
    device TEXT,
    serial TEXT,
    rx_gain_db REAL,
    dropped_messages INTEGER NOT NULL DEFAULT 0,
    restarts INTEGER NOT NULL DEFAULT 0,
    details TEXT,
    address TEXT
);

CREATE TABLE slots (
    slot INTEGER PRIMARY KEY,
    drop_index INTEGER NOT NULL,
    wall_s REAL NOT NULL
);

CREATE TABLE downlink (
    slot INTEGER NOT NULL REFERENCES slots,
    ue TEXT NOT NULL,
    scheme TEXT NOT NULL,
    fault TEXT,
    blocks INTEGER NOT NULL,
    block_errors INTEGER NOT NULL,
    payload_bits INTEGER NOT NULL,
    payload_bit_errors INTEGER NOT NULL,
    good_bits INTEGER NOT NULL,
    raw_bits INTEGER NOT NULL,
    raw_bit_errors INTEGER NOT NULL,
    error_energy REAL NOT NULL,
    symbol_energy REAL NOT NULL,
    retransmissions INTEGER NOT NULL,
    finished_blocks INTEGER NOT NULL,
    lost_blocks INTEGER NOT NULL,
    delay_samples REAL,
    sinr_db REAL,
    tx_window_mean REAL,
    rx_window_mean REAL,
    csi_age_s REAL,
    cfo_hz REAL,
    csi_error_energy REAL,
    csi_energy REAL,
    csi_middle_error_energy REAL,
    csi_middle_energy REAL,
    mcs INTEGER,
    level_dbfs REAL,
    outage INTEGER NOT NULL,
    in_band_energy REAL,
    out_of_band_energy REAL,
    lower_adjacent_energy REAL,
    upper_adjacent_energy REAL,
    start_s REAL,
    gnb_slack_s REAL,
    ue_slack_s REAL,
    prediction TEXT,
    rise_db REAL,
    foreign_share REAL,
    interfered INTEGER,
    sent_energy REAL,
    plain_energy REAL,
    tx_early_error_energy REAL,
    tx_late_error_energy REAL,
    tx_symbol_energy REAL,
    heard_in_band_energy REAL,
    heard_out_of_band_energy REAL,
    heard_noise_energy REAL,
    peaks BLOB,
    PRIMARY KEY (slot, ue, scheme)
) WITHOUT ROWID;

CREATE TABLE uplink (
    slot INTEGER NOT NULL REFERENCES slots,
    ue TEXT NOT NULL,
    tx_scheme TEXT NOT NULL,
    fault TEXT,
    blocks INTEGER NOT NULL,
    block_errors INTEGER NOT NULL,
    payload_bits INTEGER NOT NULL,
    payload_bit_errors INTEGER NOT NULL,
    good_bits INTEGER NOT NULL,
    raw_bits INTEGER NOT NULL,
    raw_bit_errors INTEGER NOT NULL,
    error_energy REAL NOT NULL,
    symbol_energy REAL NOT NULL,
    retransmissions INTEGER NOT NULL,
    finished_blocks INTEGER NOT NULL,
    lost_blocks INTEGER NOT NULL,
    delay_samples REAL,
    sinr_db REAL,
    rx_window_mean REAL,
    coded INTEGER NOT NULL,
    mcs INTEGER,
    level_dbfs REAL,
    outage INTEGER NOT NULL,
    rise_db REAL,
    foreign_share REAL,
    interfered INTEGER,
    PRIMARY KEY (slot, ue, tx_scheme)
) WITHOUT ROWID;

CREATE TABLE packets (
    slot INTEGER NOT NULL REFERENCES slots,
    ue TEXT NOT NULL,
    direction TEXT NOT NULL,
    bytes INTEGER NOT NULL,
    latency_s REAL,
    arrived_s REAL
);
CREATE INDEX packets_by_slot ON packets (slot);

CREATE TABLE packet_drops (
    slot INTEGER NOT NULL REFERENCES slots,
    ue TEXT NOT NULL,
    direction TEXT NOT NULL,
    in_queue INTEGER NOT NULL,
    on_air INTEGER NOT NULL,
    PRIMARY KEY (slot, ue, direction)
) WITHOUT ROWID;

CREATE TABLE snapshots (
    slot INTEGER NOT NULL REFERENCES slots,
    ue TEXT NOT NULL,
    scheme TEXT NOT NULL,
    tx_windows BLOB NOT NULL,
    rx_windows BLOB NOT NULL,
    expected_rx_windows BLOB,
    spectrum_db BLOB NOT NULL,
    symbols BLOB,
    PRIMARY KEY (slot, ue, scheme)
);

CREATE TABLE latest (
    slot INTEGER NOT NULL,
    ue TEXT NOT NULL,
    scheme TEXT NOT NULL,
    tx_windows BLOB NOT NULL,
    rx_windows BLOB NOT NULL,
    expected_rx_windows BLOB,
    spectrum_db BLOB NOT NULL,
    symbols BLOB,
    PRIMARY KEY (ue, scheme) ON CONFLICT REPLACE
);

CREATE TABLE latest_spectra (
    node TEXT PRIMARY KEY ON CONFLICT REPLACE,
    slot INTEGER NOT NULL,
    spectrum_db BLOB NOT NULL
);

CREATE TABLE events (
    slot INTEGER,
    message TEXT NOT NULL,
    kind TEXT,
    node TEXT
);

CREATE TABLE signs (
    number INTEGER PRIMARY KEY ON CONFLICT REPLACE,
    kind TEXT NOT NULL,
    node TEXT,
    first_slot INTEGER NOT NULL,
    last_slot INTEGER NOT NULL,
    slots INTEGER NOT NULL,
    value REAL
);

CREATE TABLE clips (
    slot INTEGER NOT NULL REFERENCES slots,
    turn TEXT NOT NULL,
    node TEXT NOT NULL,
    direction TEXT NOT NULL,
    file_sample INTEGER NOT NULL,
    samples INTEGER NOT NULL,
    crc32 INTEGER NOT NULL,
    radio_sample INTEGER,
    notes TEXT,
    PRIMARY KEY (slot, turn, node, direction)
) WITHOUT ROWID;

-- With IP traffic: sums of the old slots whose rows have been removed. See folding/views.py.

CREATE TABLE folded_downlink (
    slot INTEGER NOT NULL,
    slots INTEGER NOT NULL,
    ue TEXT,
    scheme TEXT,
    fault TEXT,
    outage INTEGER,
    interfered INTEGER,
    prediction TEXT,
    blocks INTEGER,
    block_errors INTEGER,
    payload_bits INTEGER,
    payload_bit_errors INTEGER,
    good_bits INTEGER,
    raw_bits INTEGER,
    raw_bit_errors INTEGER,
    error_energy REAL,
    symbol_energy REAL,
    retransmissions INTEGER,
    finished_blocks INTEGER,
    lost_blocks INTEGER,
    csi_error_energy REAL,
    csi_energy REAL,
    csi_middle_error_energy REAL,
    csi_middle_energy REAL,
    in_band_energy REAL,
    out_of_band_energy REAL,
    lower_adjacent_energy REAL,
    upper_adjacent_energy REAL,
    sent_energy REAL,
    plain_energy REAL,
    tx_early_error_energy REAL,
    tx_late_error_energy REAL,
    tx_symbol_energy REAL,
    heard_in_band_energy REAL,
    heard_out_of_band_energy REAL,
    heard_noise_energy REAL,
    sinr_db REAL,
    rx_window_mean REAL,
    mcs REAL,
    tx_window_mean REAL,
    csi_age_s REAL,
    cfo_hz REAL
);

CREATE TABLE folded_uplink (
    slot INTEGER NOT NULL,
    slots INTEGER NOT NULL,
    ue TEXT,
    tx_scheme TEXT,
    fault TEXT,
    outage INTEGER,
    interfered INTEGER,
    coded INTEGER,
    blocks INTEGER,
    block_errors INTEGER,
    payload_bits INTEGER,
    payload_bit_errors INTEGER,
    good_bits INTEGER,
    raw_bits INTEGER,
    raw_bit_errors INTEGER,
    error_energy REAL,
    symbol_energy REAL,
    retransmissions INTEGER,
    finished_blocks INTEGER,
    lost_blocks INTEGER,
    sinr_db REAL,
    rx_window_mean REAL,
    mcs REAL
);

CREATE TABLE folded_marks (
    kind TEXT NOT NULL,
    key TEXT NOT NULL,
    slots INTEGER NOT NULL,
    PRIMARY KEY (kind, key)
) WITHOUT ROWID;

CREATE TABLE folded_packets (
    ue TEXT NOT NULL,
    direction TEXT NOT NULL,
    arrived_s REAL NOT NULL,
    packets INTEGER NOT NULL,
    bytes INTEGER NOT NULL,
    latency_s REAL
);

CREATE TABLE folded_seconds (
    ue TEXT NOT NULL,
    direction TEXT NOT NULL,
    second INTEGER NOT NULL,
    bytes INTEGER NOT NULL,
    PRIMARY KEY (ue, direction, second)
) WITHOUT ROWID;

CREATE TABLE folded_latencies (
    ue TEXT NOT NULL,
    direction TEXT NOT NULL,
    latency_s REAL NOT NULL,
    packets INTEGER NOT NULL,
    PRIMARY KEY (ue, direction, latency_s)
) WITHOUT ROWID;

CREATE TABLE folded_drops (
    ue TEXT NOT NULL,
    direction TEXT NOT NULL,
    in_queue INTEGER NOT NULL,
    on_air INTEGER NOT NULL,
    PRIMARY KEY (ue, direction)
) WITHOUT ROWID;
