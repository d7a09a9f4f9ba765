// The channels in figures: one in detail, and all of them in a table under the alarms.

import { byId, fill, h, pill, table } from "../dom.js";
import * as format from "../format.js";

const MEANS = new Map([["pi", "Π"], ["lambda", "Λ"], ["omega", "Ω"], ["mixed", "Λ then Π"]]);

export function renderSummary({ store, focus }) {
  const select = byId("focus");
  fill(select, [...store.channels.keys()].map((name) => h("option", { value: name }, name)));
  if (focus && select.value !== focus.name) select.value = focus.name;
  fill(byId("summary"), focus?.summary && tiles(focus.summary));
}

const tile = (name, value, note, wide = false) =>
  h("div", { class: wide && "wide" }, h("dt", null, name), h("dd", null, value), note && h("dd", { class: "soft" }, note));

const meanFrequency = (summary) => format.withUncertainty(summary?.frequency?.value, summary?.frequency?.uncertainty, summary?.frequency?.floor);
const inputOf = (summary) => [summary.input, summary.minus].filter(Boolean).join(" − ");

function tiles(summary) {
  const { frequency, drift } = summary;
  const [prediction] = summary.prediction ?? [];
  const source = [
    summary.tau0 != null && ["τ", { lowered: "0" }, ` = ${format.seconds(summary.tau0, 6)}`],
    summary.nominal_hz != null && ` · ${format.hertz(summary.nominal_hz)}`,
    summary.carrier_hz != null && ` on ${format.hertz(summary.carrier_hz)}`,
  ];
  return [
    summary.error && tile("Fault", h("span", { class: "fault" }, summary.error), null, true),
    tile(`Mean frequency${MEANS.has(frequency?.best) ? `, ${MEANS.get(frequency.best)} weighting` : ""}`, meanFrequency(summary), frequency?.note, true),
    tile("Drift per day", format.withUncertainty(drift?.per_day, drift?.uncertainty_per_day), summary.drift_note),
    prediction && tile(`Time error after ${format.duration(prediction.horizon_s)}`, format.seconds(prediction.time_error_s), prediction.extrapolated ? "predicted by extrapolation" : "predicted"),
    tile("Samples", format.count(summary.samples), `${format.count(summary.missing)} missing · ${format.plural(summary.breaks, "break")}`),
    tile("Run length", summary.span_s == null ? format.UNKNOWN : format.duration(summary.span_s), `last reading ${age(summary)}`),
    tile("Input", inputOf(summary), source),
  ];
}

const age = (summary) => (summary?.age_s == null ? format.UNKNOWN : `${format.duration(Math.round(summary.age_s * 10) / 10)} ago`);

/** Everything that is wrong now, as [who, what, since]. */
export function raisedAlarms(store) {
  const { storage } = store.status ?? {};
  const ofChannels = [...store.channels.values()].flatMap(({ name, alarms, summary }) => [
    ...(summary?.state === "failed" ? [[name, summary.error]] : []),
    ...alarms.filter((alarm) => alarm.active).map((alarm) => [name, [alarm.name, alarm.detail].filter(Boolean).join(": "), alarm.since]),
  ]);
  return storage?.state === "failing" ? [["archive", storage.error], ...ofChannels] : ofChannels;
}

export function renderOverview({ store }) {
  fill(byId("alarms"), raisedAlarms(store).map(([who, what, since]) =>
    h("li", null, h("b", null, who), " ", what, since && ` (since ${format.utc(since)})`)));
  const headings = ["Channel", "State", "Input", "Curve", "Shortest τ", "Longest τ", "Mean frequency", "Samples", "Missing", "Breaks", "Last reading", "Limits"];
  fill(byId("channels"), table(headings, [...store.channels.values()].map(row)));
  fill(byId("finished-runs"), (store.status?.finished_runs ?? []).map(finishedRun));
}

const finishedRun = ({ channel, run, samples, reason }) =>
  h("li", null, h("b", null, channel), `: run ${run} has finished, and its curves of ${format.plural(samples, "sample")} are kept (${reason}).`);

function row(channel) {
  const { name, summary, alarms, state, mainCurve: curve } = channel;
  const point = (at) => at && [
    format.pointValue(at, curve),
    h("span", { class: "soft" }, ` at ${format.tau(at.tau)}`),
  ];
  const progress = state === "rebuilding" && summary.progress != null ? ` ${format.percentDone(summary.progress)}` : "";
  const raised = alarms.filter((alarm) => alarm.active).length;
  return [
    h("button", { class: "plain", "data-action": "visit", "data-value": name }, name),
    [pill(state, state + progress), summary?.backfill != null && [" ", pill("backfill", `adding curves ${format.percentDone(summary.backfill)}`)]],
    summary ? inputOf(summary) : format.UNKNOWN,
    curve ? h("div", { class: "kind" }, format.curveLabel(curve)) : format.UNKNOWN,
    point(curve?.points[0]) ?? format.UNKNOWN,
    point(curve?.points.at(-1)) ?? format.UNKNOWN,
    meanFrequency(summary),
    format.count(summary?.samples ?? curve?.samples),
    format.count(summary?.missing),
    format.count(summary?.breaks),
    age(summary),
    alarms.length ? `${raised} of ${alarms.length} raised` : format.UNKNOWN,
  ];
}
