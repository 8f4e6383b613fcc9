// Line charts in SVG, drawn at the size that they are shown. Text only ever goes in as text.

const SVG = "http://www.w3.org/2000/svg";
const MARGIN = { left: 48, right: 18, top: 8, bottom: 22 };
const LABEL_PX = 64; // the room that a label on the horizontal axis needs
const LABEL_STRIDES = [1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96, 180, 360];

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function number(value, digits = 3) {
  const precision = Math.abs(value) >= 10 ** digits
    ? { maximumFractionDigits: 0 }
    : { maximumSignificantDigits: digits };
  return (value + 0).toLocaleString("en", precision);
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// Round values that span low to high in about `count` steps.
function ticks(low, high, count) {
  const span = high - low > 1e-9 * Math.abs(high) ? high - low : Math.abs(high) || 1;
  const unit = 10 ** Math.floor(Math.log10(span / count));
  const step = unit * [1, 2, 5, 10].find((size) => size * unit >= span / count * 0.999);
  const first = Math.floor(low / step);
  const length = Math.max(Math.ceil(high / step) - first, 1) + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

function tickLabel(value, largest) {
  const notation = largest >= 1e5 ? "compact" : "standard";
  return (value + 0).toLocaleString("en", { notation, maximumSignificantDigits: 5 });
}

export class Chart {
  #figure; #plot; #spec; #drawn; #pointerX = null;

  constructor(id) {
    this.#figure = document.getElementById(id);
    this.#plot = this.#figure.querySelector(".plot");
    const point = (x) => { this.#pointerX = x; this.#draw(); };
    const plot = this.#plot;
    plot.onpointermove = (event) => point(event.clientX - plot.getBoundingClientRect().left);
    plot.onpointerleave = () => point(null);
    new ResizeObserver(() => this.#draw()).observe(plot);
  }

  // Each series has a name, a style and a value per label. With `steps` a value fills its slot.
  show({ title, labels = [], series = [], steps = false, fromZero = true, note = "", empty = "" }) {
    const filled = series.filter(({ values }) => values?.length);
    this.#spec = { title, labels, series: filled, steps, fromZero, note, empty };
    this.#draw();
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.#plot;
    const drawing = JSON.stringify([this.#spec, width, this.#pointerX]);
    if (!this.#spec || drawing === this.#drawn) return;
    this.#drawn = drawing;
    const { title, labels, series, steps, fromZero, note, empty } = this.#spec;
    const caption = this.#figure.querySelector("figcaption");
    this.#figure.querySelector("h2").textContent = title;
    if (!series.length) {
      this.#plot.replaceChildren(element("p", empty));
      return caption.replaceChildren();
    }

    const all = series.flatMap(({ values }) => values).concat(fromZero ? [0] : []);
    const levels = ticks(Math.min(...all), Math.max(...all), height / 45);
    const [low, high] = [levels[0], levels.at(-1)];
    const { left, top } = MARGIN;
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const slotPx = (right - left) / labels.length;
    const x = (index) => left + slotPx * (steps ? index : index + 0.5);
    const y = (value) => bottom - (bottom - top) * (value - low) / (high - low);

    const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
    for (const level of levels) {
      const label = tickLabel(level, Math.max(high, -low));
      svg.append(
        shape("path", { d: `M${left},${y(level)}H${right}`, class: level ? "grid" : "zero" }),
        shape("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, label),
      );
    }
    const stride = LABEL_STRIDES.find((size) => size * slotPx >= LABEL_PX) ?? labels.length;
    for (let index = 0; index < labels.length; index += stride) {
      svg.append(shape("text", { x: x(index), y: height - 4, "text-anchor": "middle" }, labels[index]));
    }
    for (const { values, style } of [...series].reverse()) {
      const points = values.map((value, index) =>
        `${x(index)},${y(value)}` + (steps ? `H${x(index + 1)}` : "h0.01"));
      svg.append(shape("path", { d: `M${points.join("L")}`, class: style, "stroke-linecap": "round" }));
    }

    const pointed = this.#pointerX === null ? -1 : Math.floor((this.#pointerX - left) / slotPx);
    const isPointed = pointed in labels;
    if (isPointed) {
      const middle = left + slotPx * (pointed + 0.5);
      svg.append(shape("path", { d: `M${middle},${top}V${bottom}`, class: "cursor" }));
    }
    this.#plot.replaceChildren(svg);
    const legend = series.map(({ name, style, values }) => {
      const entry = element("span", isPointed ? `${name} ${number(values[pointed], 5)}` : name);
      entry.prepend(element("i", "", style));
      return entry;
    });
    caption.replaceChildren(...legend, element("span", isPointed ? `at ${labels[pointed]}` : note));
  }
}
