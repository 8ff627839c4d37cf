// The network on a canvas, with each direction on its own side. Links of one style are drawn in one stroke.
const INK = "#1c2430";
const UNPAINTED = { colour: "#b8c0ca", width: 1 };
const MOST_LABELS = 40;

class NetworkMap {
  constructor(box, network, tiles = null) {
    Object.assign(this, { box, network, courses: new Courses(network.links.course) });
    this.canvas = box.appendChild(element("canvas"));
    this.labelLayer = box.appendChild(element("div", { class: "labels" }));
    this.styles = network.links.id.map(() => UNPAINTED); // each has a colour, and a width against the usual
    this.under = []; // bands below the roads: a style, and `parts` that are each [link, from, to]
    this.labels = [];
    this.pins = []; // each has a `point`, a `colour` and a `text`
    this.describe = () => "";
    this.onChoice = () => {};
    this.tiles = tiles && network.world && new Tiles(tiles.url, network.world, () => this.redraw());
    if (this.tiles) box.append(element("small", { class: "credit" }, tiles.credit));
    this.resize();
    new ResizeObserver(() => this.resize()).observe(box);
    steer(this);
  }

  resize() {
    const size = [this.box.clientWidth, this.box.clientHeight];
    if (!size[0] || String(size) === String(this.size)) return;
    const middle = this.isMoved && this.toDrawing(this.size.map((each) => each / 2));
    this.size = size;
    [this.canvas.width, this.canvas.height] = size.map((each) => Math.round(each * devicePixelRatio));
    if (middle) this.centre(middle);
    else this.fit();
    this.draw();
  }

  fit() {
    const [margin, [width, height]] = [3 * rem(), this.network.size];
    this.leastScale = Math.min((this.size[0] - margin) / (width || 1), (this.size[1] - margin) / (height || 1));
    this.centre([width / 2, height / 2], this.leastScale);
    this.isMoved = false;
  }

  centre([x, y], scale = this.view.scale) {
    this.view = { x: x - this.size[0] / 2 / scale, y: y - this.size[1] / 2 / scale, scale };
    this.isMoved = true;
    this.redraw();
  }

  pan(right, down) {
    this.centre(this.toDrawing([this.size[0] / 2 + right, this.size[1] / 2 + down]));
  }

  zoom(factor, at = this.size.map((each) => each / 2)) {
    const [x, y] = this.toDrawing(at);
    const scale = Math.min(Math.max(this.view.scale * factor, this.leastScale / 2), 2000 * this.leastScale);
    this.centre([x + (this.size[0] / 2 - at[0]) / scale, y + (this.size[1] / 2 - at[1]) / scale], scale);
  }

  // Brings a link into view, and near enough to be told from the others.
  reveal(link) {
    const scale = Math.max(this.view.scale, Math.min((1.5 * rem()) / this.courses.typical, 30 * this.leastScale));
    const isInView = this.pixelOf(link).every((at, axis) => at > 20 && at < this.size[axis] - 20);
    if (!isInView || scale > this.view.scale) this.centre(this.courses.along(link, 0.5), scale);
  }

  toDrawing([x, y]) {
    return [this.view.x + x / this.view.scale, this.view.y + y / this.view.scale];
  }

  toPixel([x, y]) {
    return [(x - this.view.x) * this.view.scale, (y - this.view.y) * this.view.scale];
  }

  pixelOf(link, share = 0.5) {
    return this.toPixel(this.courses.along(link, share, this.aside));
  }

  linkAt(pixel, within = rem()) {
    return this.courses.nearest(this.toDrawing(pixel), this.aside, within / this.view.scale);
  }

  // A road's usual width in pixels. A network with few roads has room for wide ones, however short its links.
  get width() {
    const drawn = this.styles.length * this.courses.typical * this.leastScale;
    const room = Math.max((this.courses.typical * this.view.scale) / 6, (0.015 * this.size[0] * this.size[1]) / drawn);
    return Math.min(0.27 * rem(), Math.max(0.075 * rem(), room));
  }

  get aside() {
    return ((this.network.drivesOnLeft ? -0.85 : 0.85) * this.width) / this.view.scale;
  }

  nameOf(link) {
    const { id, name } = this.network.links;
    return name[link] ? `${name[link]} ${this.courses.heading(link)} (${id[link]})` : `link ${id[link]}`;
  }

  // Each has a `link`, a `text` and a `kind`, which is its class.
  label(labels) {
    const nodes = labels.slice(0, MOST_LABELS).map(({ text, kind }) => element("span", { class: `label ${kind}` }, text));
    this.labelLayer.replaceChildren(...nodes);
    this.labels = nodes.map((node, at) => ({ node, link: labels[at].link, width: node.offsetWidth, height: node.offsetHeight }));
    this.redraw();
  }

  redraw() {
    this.frame ||= requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.frame = 0;
    if (!this.size) return;
    const context = this.canvas.getContext("2d");
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, ...this.size);
    if (this.tiles) this.tiles.draw(context, this.view, this.size);
    const roads = new Map();
    this.styles.forEach((style, link) => (roads.get(style) ?? roads.set(style, []).get(style)).push([link, 0, 1]));
    const thinFirst = [...roads].map(([style, parts]) => ({ ...style, parts })).sort((a, b) => a.width - b.width);
    for (const band of [...this.under, ...thinFirst]) this.stroke(context, band);
    this.drawPoints(context);
    this.drawLabels(context);
  }

  stroke(context, { colour, width, extra = 0, isDashed = false, parts }) {
    const [{ x: left, y: top, scale }, aside] = [this.view, this.aside];
    const lineWidth = width * this.width + extra * rem();
    Object.assign(context, { strokeStyle: colour, lineWidth, lineCap: extra && !isDashed ? "round" : "butt", lineJoin: "bevel" });
    context.setLineDash(isDashed ? [0.3 * rem(), 0.3 * rem()] : []);
    const visit = (x, y, isFirst) => context[isFirst ? "moveTo" : "lineTo"]((x - left) * scale, (y - top) * scale);
    // One long path is slow to fill, since every edge is tested against the others.
    for (let first = 0; first < parts.length; first += 64) {
      context.beginPath();
      for (const [link, from, to] of parts.slice(first, first + 64)) this.courses.trace(link, from, to, aside, visit);
      context.stroke();
    }
  }

  drawPoints(context) {
    const [{ link, share }, side] = [this.network.detectors, 0.6 * rem()];
    Object.assign(context, { fillStyle: "#fff", strokeStyle: "#5d6877", lineWidth: 0.05 * rem() });
    for (const detector of this.courses.typical * this.view.scale > 1.2 * rem() ? range(link.length) : []) {
      context.beginPath();
      context.arc(...this.pixelOf(link[detector], share[detector]), 0.5 * this.width, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
    }
    for (const { point, colour } of this.pins) {
      const [x, y] = this.toPixel(point);
      context.fillStyle = colour;
      context.fillRect(x - side / 2, y - side / 2, side, side);
    }
  }

  drawLabels(context) {
    for (const label of this.labels) [label.x, label.y] = this.pixelOf(label.link);
    Object.assign(context, { strokeStyle: INK, lineWidth: 0.07 * rem() });
    context.beginPath();
    placeLabels(this.labels, this.size).forEach((box, index) => {
      const { node, x, y } = this.labels[index];
      node.style.visibility = box ? "visible" : "hidden";
      if (!box) return;
      node.style.transform = `translate(${Math.round(box.x - box.width / 2)}px, ${Math.round(box.y - box.height / 2)}px)`;
      context.moveTo(x, y);
      context.lineTo(box.x, box.y);
    });
    context.stroke();
  }
}

const whole = (links) => links.map((link) => [link, 0, 1]);
