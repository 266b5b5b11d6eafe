// Polls the proxy while the page is in view. Names and messages are only ever assigned to textContent.

const STATE_MS = 1000;
const PICTURE_MS = 100;
const TIMEOUT_MS = 5000;
const HISTORY_SECONDS = 60;
const CHARTS = { loss: { unit: "%", least: 2 }, latency: { unit: "ms", least: 10 } };
const MOST_NAMED = 5;
const UP = ["clean", "impaired"];
const SHOWING = [...UP, "damaged", "frozen", "overloaded"];
const PAUSES = { unanswered: "The sender answers no NACK.", congestion: "NACKs are paused: the link is congested." };

const cards = new Map();
const byId = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const get = (url) => fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
const create = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

// One run of a stream: after a restart or a reload its counts begin again, and so it gets a new card.
class Card {
  constructor({ name, started }) {
    Object.assign(this, { name, started });
    this.element = byId("card").content.firstElementChild.cloneNode(true);
    this.history = [];
    this.find("h2").textContent = name;
    this.showPictures();
  }

  find(selector) {
    return this.element.querySelector(selector);
  }

  update(stream, time) {
    const { state, reason, video, totals, links } = stream;
    this.element.dataset.state = state;
    this.element.classList.toggle("stopped", !SHOWING.includes(state));
    // Text that has not changed is left alone, so that an address in it can be selected.
    for (const [selector, text] of Object.entries({ ".state": state, ".reason": reason, ".video": video ?? "" })) {
      if (this.find(selector).textContent !== text) this.find(selector).textContent = text;
    }
    const idle = this.find(".idle");
    if (idle.textContent !== stream.idle_outputs.join("")) {
      idle.replaceChildren(...stream.idle_outputs.map((line) => create("li", line)));
    }
    this.isMoving = video !== null && totals.frames !== this.previous?.totals.frames;
    this.isStale ||= this.isMoving;
    this.showFigures({ repaired: totals.frames_repaired, held: totals.frames_held, dropped: totals.frames_dropped });
    this.find("[data-figure=held]").parentElement.hidden = !totals.frames_held;
    if (this.previous) this.showRates(totals, time);
    this.showHealing(stream, this.previous);
    this.previous = { totals, links, time };
  }

  showHealing({ totals, links, round_trip_seconds: roundTrip, requests_paused: paused }, previous) {
    this.find(".healing").hidden = !(totals.packets_requested || totals.packets_healed || links.length);
    const milliseconds = (seconds) => `${(1000 * seconds).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
    this.showFigures({
      requested: totals.packets_requested,
      healed: totals.packets_healed,
      "round-trip": roundTrip ? milliseconds(roundTrip) : "–",
      paused: paused.map((reason) => PAUSES[reason]).join(" "),
    });
    const change = (key) => totals[key] - (previous?.totals[key] ?? 0);
    // The latest mean stays until there is another.
    if (change("heal_count")) this.showFigures({ "heal-time": milliseconds(change("heal_seconds") / change("heal_count")) });
    const lines = links.map((link, index) => {
      const linkChange = (key) => link[key] - (previous?.links[index]?.[key] ?? 0);
      const percent = (100 * linkChange("packets_lost")) / linkChange("packets_expected");
      const loss = Number.isNaN(percent) ? "–" : `${percent.toFixed(1)} %`;
      return create("li", `Link ${index + 1}: loss ${loss}, ${milliseconds(link.lag_seconds)} behind`);
    });
    this.find(".links").replaceChildren(...lines);
  }

  showRates(totals, time) {
    const seconds = time - this.previous.time;
    const change = (key) => totals[key] - this.previous.totals[key];
    const ratio = (part, whole) => (change(whole) > 0 ? change(part) / change(whole) : NaN);
    const loss = 100 * ratio("packets_lost", "packets_expected");
    const latency = 1000 * ratio("latency_seconds", "latency_count");
    const withUnit = (value, unit) => (Number.isNaN(value) ? "–" : `${value.toFixed(1)} ${unit}`);
    this.showFigures({
      rate: (change("frames") / seconds).toFixed(0),
      megabits: ((change("bytes_received") * 8e-6) / seconds).toFixed(2),
      loss: withUnit(loss, CHARTS.loss.unit),
      latency: withUnit(latency, CHARTS.latency.unit),
    });
    this.history = [...this.history, { time, loss, latency }].filter((point) => point.time >= time - HISTORY_SECONDS);
    for (const [key, scale] of Object.entries(CHARTS)) {
      const points = this.history.map((point) => ({ age: time - point.time, value: point[key] }));
      drawChart(this.find(`[data-chart=${key}] canvas`), points, scale);
    }
  }

  showFigures(figures) {
    for (const [key, text] of Object.entries(figures)) this.find(`[data-figure=${key}]`).textContent = text;
  }

  async showPictures() {
    const image = this.find("img");
    while (!this.isGone) {
      const pause = sleep(PICTURE_MS);
      const box = image.parentElement.getBoundingClientRect();
      const inView = !document.hidden && box.bottom > 0 && box.top < innerHeight;
      if (inView && (this.isMoving || this.isStale)) {
        this.isStale = false;
        await this.loadPicture(image).catch(() => {
          this.isStale = true;
          return sleep(STATE_MS);
        });
      }
      await pause;
    }
    URL.revokeObjectURL(image.src);
  }

  async loadPicture(image) {
    const query = new URLSearchParams({ stream: this.name, marked: Number(byId("marked").checked) });
    const response = await get(`page/picture?${query}`);
    if (response.status !== 200) return;
    const shown = image.src;
    image.src = URL.createObjectURL(await response.blob());
    image.hidden = false;
    URL.revokeObjectURL(shown);
  }
}

function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * [1, 2, 4, 6, 10].find((step) => step * decade >= value);
}

function drawChart(canvas, points, { unit, least }) {
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const style = getComputedStyle(canvas);
  const top = roundUp(Math.max(least, ...points.map((point) => point.value || 0)));
  const margin = { left: 58, right: 3, top: 7, bottom: 18 };
  const x = (age) => width - margin.right - (age / HISTORY_SECONDS) * (width - margin.left - margin.right);
  const y = (value) => height - margin.bottom - (value / top) * (height - margin.top - margin.bottom);

  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "right", textBaseline: "middle" });
  for (const level of [0, top / 2, top]) {
    pen.fillStyle = style.getPropertyValue("--line");
    pen.fillRect(margin.left, Math.round(y(level)), width, 1);
    pen.fillStyle = style.getPropertyValue("--quiet");
    pen.fillText(`${level} ${unit}`, margin.left - 6, y(level));
  }
  pen.fillText("now", width, height - 6);
  pen.textAlign = "left";
  pen.fillText(`${HISTORY_SECONDS} s ago`, margin.left, height - 6);

  Object.assign(pen, { strokeStyle: style.color, lineWidth: 2, lineJoin: "round", lineCap: "round" });
  let previous;
  for (const point of points) {
    // The line breaks where nothing was measured, or the page was out of view.
    const joined = previous && !Number.isNaN(previous.value) && previous.age - point.age < (3 * STATE_MS) / 1000;
    if (!joined) pen.moveTo(x(point.age), y(point.value));
    pen.lineTo(x(point.age), y(point.value));
    previous = point;
  }
  pen.stroke();
}

function summarise(streams) {
  const bad = streams.filter(({ state }) => !UP.includes(state));
  const parts = [`${streams.length - bad.length} of ${streams.length} ${streams.length === 1 ? "stream" : "streams"} up`];
  const named = [...bad, ...streams.filter(({ state }) => state === "impaired")];
  for (const { name, state } of named.slice(0, MOST_NAMED)) {
    const link = Object.assign(create("a", `${name}: ${state}`), { href: "#" });
    link.dataset.state = state;
    link.onclick = (event) => {
      event.preventDefault();
      cards.get(name).element.scrollIntoView();
    };
    parts.push(" · ", link);
  }
  if (named.length > MOST_NAMED) parts.push(` · and ${named.length - MOST_NAMED} more`);
  announce(...parts);
}

// Only changes, as a screen reader reads each one out.
function announce(...parts) {
  const text = parts.map((part) => part.textContent ?? part).join("");
  if (byId("summary").textContent !== text) byId("summary").replaceChildren(...parts);
}

function show({ time, streams }) {
  const main = byId("streams");
  for (const [name, card] of cards) {
    if (streams.some((stream) => stream.name === name && stream.started === card.started)) continue;
    card.element.remove();
    card.isGone = true;
    cards.delete(name);
  }
  main.classList.toggle("many", streams.length > 2);
  for (const [index, stream] of streams.entries()) {
    if (!cards.has(stream.name)) cards.set(stream.name, new Card(stream));
    const card = cards.get(stream.name);
    if (main.children[index] !== card.element) main.insertBefore(card.element, main.children[index] ?? null);
    card.update(stream, time);
  }
  summarise(streams);
}

byId("marked").onchange = () => cards.forEach((card) => (card.isStale = true));

for (;; await sleep(STATE_MS)) {
  if (document.hidden) continue;
  const state = await get("page/state").then((response) => response.json()).catch(() => null);
  document.body.classList.toggle("offline", state === null);
  if (state) show(state);
  else announce("The proxy does not answer; trying again");
}
