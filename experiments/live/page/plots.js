// Each function puts a Bokeh figure into an element, and returns the function that redraws it.
// No name from the run is given to Bokeh, which would read $$ as TeX.

const COLOURS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#7f7f7f", "#bcbd22", "#17becf"];
const field = (name) => ({ field: name });
const range = (start, end) => new Bokeh.Range1d({ start, end });

export const colour = (index) => COLOURS[index % COLOURS.length];

function figure(x_axis_label, y_axis_label, more = {}) {
  const plot = Bokeh.Plotting.figure({
    height: 185, sizing_mode: "stretch_width", tools: [], toolbar_location: null,
    x_range: range(0, 1), y_range: range(0, 1), x_axis_label, y_axis_label, ...more,
  });
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.setv({ axis_label_text_font_style: "normal", axis_label_text_font_size: "11px", axis_label_standoff: 1, minor_tick_line_color: null });
  }
  return plot;
}

function source(...columns) {
  return new Bokeh.ColumnDataSource({ data: Object.fromEntries(columns.map((name) => [name, []])) });
}

function show(plot, element) {
  Bokeh.Plotting.show(plot, element.appendChild(document.createElement("div")));
}

export function spectrum(element) {
  const plot = figure("from the carrier, MHz", "dBFS"), curve = source("x", "y"), bands = source("left", "right");
  plot.quad({ left: field("left"), right: field("right"), bottom: -300, top: 100, source: bands, fill_color: "#e8eff6", line_color: null, level: "image" });
  plot.line({ x: field("x"), y: field("y"), source: curve, line_color: colour(0) });
  show(plot, element);
  return (picture, ues, rate_hz) => {
    const edge = (ue, subcarriers) => ((ue.first_subcarrier + subcarriers - 0.5) * ue.spacing_hz) / 1e6;
    bands.data = { left: ues.map((ue) => edge(ue, 0)), right: ues.map((ue) => edge(ue, ue.subcarriers)) };
    plot.x_range.setv({ start: -rate_hz / 2e6, end: rate_hz / 2e6 });
    const y = picture?.dbfs ?? [];
    curve.data = { x: y.map((_, bin) => ((bin - (y.length >> 1)) * picture.step_hz) / 1e6), y };
    // In steps of 10 dB, so that the axis holds still while the channel fades.
    const end = 10 * Math.ceil((y.length ? Math.max(...y) : -10) / 10 + 0.2);
    plot.y_range.setv({ start: Math.max(10 * Math.floor(Math.min(end - 40, ...y) / 10), end - 100), end });
  };
}

export function constellation(element) {
  const square = { sizing_mode: "fixed", width: 200, frame_width: 138, frame_height: 138 };
  const plot = figure("I", "Q", { x_range: range(-1.6, 1.6), y_range: range(-1.6, 1.6), ...square });
  const points = source("i", "q");
  for (const axis of [...plot.xaxes, ...plot.yaxes]) axis.ticker = new Bokeh.FixedTicker({ ticks: [-1, 0, 1] });
  plot.scatter({ x: field("i"), y: field("q"), source: points, size: 2, line_color: null, fill_color: colour(0), fill_alpha: 0.7 });
  show(plot, element);
  return (picture) => { points.data = { i: picture?.i ?? [], q: picture?.q ?? [] }; };
}

export function windowMap(element) {
  const plot = figure("subcarrier", "symbol"), map = source("image", "x", "dw", "dh");
  const color_mapper = new Bokeh.LinearColorMapper({ palette: Bokeh.Palettes.Viridis.Viridis256, low: 0, high: 1 });
  plot.image({ image: field("image"), x: field("x"), y: -0.5, dw: field("dw"), dh: field("dh"), source: map, color_mapper });
  const ticker = new Bokeh.BasicTicker({ min_interval: 1, desired_num_ticks: 4 });
  plot.add_layout(new Bokeh.ColorBar({ color_mapper, ticker, width: 8, padding: 4 }), "right");
  show(plot, element);
  return (rows, ue) => {
    const start = ue.first_subcarrier - 0.5;
    plot.x_range.setv({ start, end: start + ue.subcarriers });
    if (!rows?.length) {
      map.data = { image: [], x: [], dw: [], dh: [] };
      return;
    }
    const lengths = rows.flat(), image = Bokeh.require("core/util/ndarray").ndarray(lengths, { dtype: "float32", shape: [rows.length, rows[0].length] });
    plot.y_range.setv({ start: -0.5, end: rows.length - 0.5 });
    color_mapper.high = lengths.reduce((most, length) => Math.max(most, length), 1);
    map.data = { image: [image], x: [start], dw: [ue.subcarriers], dh: [rows.length] };
  };
}

export function goodput(element) {
  const plot = figure("slot", "Mbit/s"), lines = source("xs", "ys", "colour", "width");
  plot.multi_line({ xs: field("xs"), ys: field("ys"), line_color: field("colour"), line_width: field("width"), source: lines });
  show(plot, element);
  return (edges, bps, picked) => {
    const order = [...bps.keys()].sort((a, b) => (b === picked) - (a === picked)); // the thick one lies below
    const xs = edges.flatMap((edge) => [edge, edge]).slice(1, -1);
    lines.data = {
      xs: order.map(() => xs),
      ys: order.map((scheme) => bps[scheme].flatMap((rate) => [rate / 1e6, rate / 1e6])),
      colour: order.map(colour),
      width: order.map((scheme) => (scheme === picked ? 4 : 1.2)),
    };
    const top = Math.max(...bps.flat(), 0) / 1e6 || 1;
    plot.x_range.end = Math.max(edges.at(-1), 1);
    plot.y_range.setv({ start: -0.03 * top, end: 1.08 * top });
  };
}
