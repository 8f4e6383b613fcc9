// Asks the server for the grid's state twice a second, and shows it.

import { Chart, element, number } from "./charts.js";

const REFRESH_MS = 500;
const TIMEOUT_MS = 5000;
const STALLED_S = 120; // with no round for this long, a negotiation is no longer called live

const $ = (id) => document.getElementById(id);
const count = (value) => value.toLocaleString("en");
const charts = Object.fromEntries(
  ["prices", "load", "profit", "times"].map((id) => [id, new Chart(id)]));
const query = { show: "all", find: "", page: 0 };
const shown = new Map();
let state = JSON.parse($("first-state").textContent);

// Unchanged text is left alone, so that it can be selected and copied.
function ifChanged(key, value, draw) {
  const text = JSON.stringify(value);
  if (shown.get(key) !== text) draw(value);
  shown.set(key, text);
}

function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  const minutes = Math.floor(whole / 60);
  if (whole < 60) return `${whole} s`;
  if (minutes < 60) return `${minutes} min ${whole % 60} s`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return `${Math.floor(minutes / 1440)} days`;
}

const milliseconds = (ms) => (ms < 1000 ? `${number(ms)} ms` : `${number(ms / 1000)} s`);
const dayOf = (slots) => (slots.date ? ` for ${slots.date}` : "");
const peakKw = (kwh, slots) => Math.max(0, ...kwh) / slots.hours;

function card(id, headline, lines = [], tone = "") {
  ifChanged(id, [headline, lines, tone], () => {
    Object.assign($(id).querySelector("strong"), { textContent: headline, className: tone });
    $(id).querySelector("p").textContent = lines.filter(Boolean).join("\n");
  });
}

// Whether the final at the broker is newer than the last round that was reported.
function isSettled({ final, negotiation }) {
  if (!final || !negotiation) return Boolean(final);
  return final.negotiation === negotiation.negotiation || final.age_s < negotiation.age_s - 1;
}

function showNotices({ problem, overdue, final, retailer, negotiation, counts }) {
  const isAway = ["silent", "stopped"].includes(retailer?.state);
  const { demand_kwh: kwh = [], limit_kw: limit = [], horizon, finished } = negotiation ?? {};
  const overKw = Math.max(0, ...kwh.map((e, slot) => Math.abs(e) / horizon.hours - (limit[slot] ?? Infinity)));
  const notices = [
    ["bad", problem && `${problem} What is shown may be out of date.`],
    ["bad", overdue && `Overdue: ${overdue}.`],
    ["bad", isAway && `The retailer on ${retailer.host} is ${retailer.state}, and was last heard ${duration(retailer.heard_s)} ago.`],
    ...(retailer?.problems ?? []).map((text) => ["bad", `Retailer: ${text}.`]),
    ["warn", final?.fallback && `The final prices are a flat fallback: ${final.fallback}.`],
    ["warn", finished && overKw > 0.05 && `The load passes the limit by ${number(overKw)} kW.`],
    ["warn", counts.other_final && `Meters that hold another final: ${count(counts.other_final)}.`],
  ].filter(([, text]) => text);
  ifChanged("notices", notices, () => $("notices").replaceChildren(
    ...notices.map(([tone, text]) => element("p", text, `notice ${tone}`))));
}

function showRounds({ negotiation }) {
  if (!negotiation) return card("rounds", "None yet", ["No round has been reported."]);
  const { round, expected_rounds: most, finished, restarts, homes, age_s: age } = negotiation;
  const details = [
    `${count(homes)} ${homes === 1 ? "home" : "homes"}${dayOf(negotiation.horizon)}`,
    restarts && `${restarts} ${restarts === 1 ? "restart" : "restarts"}`,
  ];
  if (finished) {
    card("rounds", `${count(round)} rounds`, [`Finished ${duration(age)} ago`, ...details]);
  } else if (age > STALLED_S || isSettled(state)) {
    card("rounds", `Round ${count(round)}`, [`Broke off ${duration(age)} ago`, ...details], "warn");
  } else {
    card("rounds", `Round ${count(round)}`, [`of at most ${count(most)}`, ...details], "main");
  }
}

function showPeak(negotiation) {
  if (!negotiation?.demand_kwh.length) return card("peak", "–");
  const peak = peakKw(negotiation.demand_kwh, negotiation.horizon);
  const baseline = peakKw(negotiation.baseline_kwh, negotiation.horizon);
  const percent = baseline ? Math.round(100 * (peak / baseline - 1)) : 0;
  const change = percent ? `${Math.abs(percent)}% ${percent < 0 ? "below" : "above"}` : "Level with";
  card("peak", `${number(peak)} kW`, [`${change} the baseline`, `Baseline: ${number(baseline)} kW`]);
}

function showOnline({ counts, negotiation }) {
  const aside = negotiation?.missing_count ?? 0;
  const known = counts.online + counts.offline; // none, in a large local run
  const headline = known ? `${count(counts.online)} of ${count(known)}` : count(negotiation?.homes ?? 0);
  const lines = [`${count(counts.offline)} offline`, `${count(aside)} set aside`];
  card("online", headline, lines, aside || counts.offline ? "warn" : "");
}

function showLatency({ negotiation }) {
  if (!negotiation) return card("latency", "–");
  const [median, p95, p99] = negotiation.reply_ms;
  if (!p99) return card("latency", "–", ["No replies crossed a network."]);
  card("latency", milliseconds(median),
    ["Last round's median", `95% in ${milliseconds(p95)}`, `99% in ${milliseconds(p99)}`]);
}

function showDeadline({ retailer, overdue, now }) {
  if (!retailer) return card("deadline", "None", ["No daily retailer is known."]);
  const secondsTo = (moment) => (Date.parse(moment) - Date.parse(now)) / 1000;
  const [left, opens] = [secondsTo(retailer.due_at), secondsTo(retailer.opens_at)];
  const zone = retailer.due_at.slice(19).replace("+00:00", "UTC");
  card("deadline", left < 0 ? `${duration(-left)} late` : duration(left), [
    `${retailer.due_at.slice(0, 16).replace("T", " ")} ${zone}`,
    retailer.state === "waiting" && opens > 0
      ? `Rounds begin at ${retailer.opens_at.slice(11, 16)}`
      : `The retailer is ${retailer.state}`,
  ], overdue ? "bad" : "");
}

function showPrices({ final, final_slots: finalSlots, negotiation }) {
  const isFinal = final && (isSettled(state) || !negotiation.prices.length);
  const tariff = isFinal ? final : negotiation;
  if (!tariff) return charts.prices.show({ title: "Prices", empty: "There are no prices yet." });
  const slots = isFinal ? finalSlots : negotiation.horizon;
  const kind = isFinal ? "Final prices" : negotiation.finished ? "Best prices" : "Best prices so far";
  charts.prices.show({
    title: `${kind}${dayOf(slots)}, ${tariff.currency} per kWh`,
    labels: slots.labels,
    steps: true,
    series: [
      { name: "Price", style: "main", values: tariff.prices },
      { name: "Export price", style: "export", values: tariff.export_price },
    ],
    note: tariff.price_slope ? `(slope: ${number(tariff.price_slope)} per kW)` : "",
    empty: "The search has begun again.",
  });
}

function showLoad(negotiation) {
  const title = "Total load, kW";
  if (!negotiation?.demand_kwh.length) {
    const isPrivate = negotiation?.homes === 1;
    const empty = isPrivate ? "One home's load is private." : "No load was reported for these prices.";
    return charts.load.show({ title, empty });
  }
  const { horizon, demand_kwh: demand, baseline_kwh: baseline, limit_kw: limit } = negotiation;
  const kw = (kwh) => kwh.map((energy) => energy / horizon.hours);
  const feedsIn = Math.min(...demand, ...baseline) < 0;
  charts.load.show({
    title,
    labels: horizon.labels,
    steps: true,
    series: [
      { name: "At these prices", style: "main", values: kw(demand) },
      { name: "Baseline", style: "baseline", values: kw(baseline) },
      { name: "Limit", style: "limit", values: limit },
      { name: "Export limit", style: "limit", values: feedsIn ? limit.map((most) => -most) : [] },
    ],
  });
}

function showHistory({ negotiation }) {
  const history = negotiation?.history ?? [];
  const column = (index) => history.map((entry) => entry[index]);
  const byRound = { labels: column(0).map(count), empty: "No round has been reported." };
  charts.profit.show({
    ...byRound,
    title: `Best profit by round${negotiation ? `, ${negotiation.currency}` : ""}`,
    fromZero: false,
    series: [{ name: "Best so far", style: "main", values: column(1) }],
    note: history.length ? `now ${number(negotiation.best_profit, 5)}` : "",
  });
  charts.times.show({
    ...byRound,
    title: "Time of each round, ms",
    series: [{ name: "Asking, answering and searching", style: "main", values: column(2) }],
  });
}

function meterRow({ id, online, homes, behind, set_aside: reason, other_final: otherFinal }) {
  const link = online ? "Online" : "Offline";
  const tone = reason ? "bad" : online && !otherFinal ? "good" : "warn";
  const details = [
    reason,
    reason && online !== null && `${link.toLowerCase()} now`,
    otherFinal,
    behind && `behind ${behind}`,
    homes !== 1 && `says it has ${count(homes)} homes`,
  ];
  const row = element("tr");
  row.append(
    element("td", id),
    element("td", reason ? "Set aside" : link, `pill ${tone}`),
    element("td", details.filter(Boolean).join(" · ")),
  );
  return row;
}

function showMeters({ counts, meters }) {
  for (const button of $("filters").children) {
    button.querySelector("span").textContent = count(counts[button.value]);
    button.setAttribute("aria-pressed", button.value === query.show);
  }
  ifChanged("meters", meters, ({ rows, first, matching }) => {
    const last = first + rows.length;
    $("meters").replaceChildren(...rows.map(meterRow));
    $("range").textContent =
      rows.length ? `${count(first + 1)} to ${count(last)} of ${count(matching)}` : "No meters to show.";
    $("previous").disabled = first === 0;
    $("next").disabled = last === matching;
  });
}

function show() {
  const { problem, overdue, final, negotiation } = state;
  document.title = `${problem || overdue ? "⚠ " : ""}${state.title} · peakshave`;
  document.body.classList.toggle("stale", Boolean(problem));
  ifChanged("title", state.title, (title) => { $("title").textContent = title; });
  $("link").textContent = problem ? "Not live" : "Live";
  $("link").className = `pill ${problem ? "bad" : "good"}`;
  // The load that was answered for other prices says nothing about a fallback.
  const answered = isSettled(state) && final.negotiation !== negotiation?.negotiation ? null : negotiation;
  showPeak(answered);
  showLoad(answered);
  for (const part of [showNotices, showRounds, showOnline, showLatency, showDeadline, showPrices,
    showHistory, showMeters]) part(state);
}

async function refresh() {
  const asked = new URLSearchParams(query).toString();
  let answer;
  try {
    const response = await fetch(`state.json?${asked}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    answer = await response.json();
  } catch {
    answer = { ...state, problem: "The program that serves this page has stopped." };
  }
  if (asked !== new URLSearchParams(query).toString()) return; // a later question is on its way
  state = answer;
  show();
}

function ask(changes) {
  Object.assign(query, { page: 0 }, changes);
  refresh();
}

for (const button of $("filters").children) button.onclick = () => ask({ show: button.value });
$("find").oninput = () => ask({ find: $("find").value.trim() });
$("previous").onclick = () => ask({ page: state.meters.page - 1 });
$("next").onclick = () => ask({ page: state.meters.page + 1 });

async function keepFresh() {
  try {
    await refresh();
  } finally {
    setTimeout(keepFresh, REFRESH_MS);
  }
}

show();
setTimeout(keepFresh, REFRESH_MS);
