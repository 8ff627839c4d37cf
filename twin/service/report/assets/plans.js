// A plan in words and tables.
const statusBadge = (status) => element("span", { class: `status ${status}` }, status.replace("_", " "));
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
const signed = (value, digits) => `${value > 0 ? "+" : ""}${number(value, digits)}`;

function priceTable(tolls) {
  const starts = [...new Set(tolls.map((toll) => toll.start))].sort();
  const ends = new Map(tolls.map((toll) => [toll.start, toll.end]));
  const rows = [...new Set(tolls.map((toll) => toll.link_id))].map((link) => [
    link,
    ...starts.map((start) => number(tolls.find((toll) => toll.link_id === link && toll.start === start)?.amount, 2)),
  ]);
  return table([`Link, ${tolls[0].currency}`, ...starts.map((start) => `${clock(start)}–${clock(ends.get(start))}`)], rows);
}

function expectation({ expected, assumptions }) {
  const rows = [
    ["Without the plan", `${number(expected.without)} ${expected.unit}`],
    ["With it", number(expected.with)],
    ["Gain, 95% interval", `${number(expected.gain_low)} to ${number(expected.gain_high)}`],
    ["Change in delay", `${signed(expected.delay_change_hours, 1)} vehicle-hours`],
    ["Change in distance", `${signed(expected.distance_change_km)} vehicle-km`],
    ["Revenue", `${number(expected.revenue)} ${assumptions.currency}`],
  ];
  if (expected.vehicles_sent_out) rows.push(["Sent out of the network", `${signed(expected.vehicles_sent_out)} vehicles`]);
  const losers = expected.losers.map((each) => [
    `${each.o_zone_id} → ${each.d_zone_id}`,
    number(each.trips),
    number(each.minutes_lost, 1),
  ]);
  const lost = losers.length ? [element("p"), table(["Trips that lose most", "Trips", "Minutes each"], losers)] : [];
  const assumed =
    `Simulated on fresh runs. It assumes that drivers value an hour at ${assumptions.value_of_time} ` +
    `${assumptions.currency} and choose on a scale of ${assumptions.choice_scale_s} s; counts can't show either.`;
  return [table(["Expected over the hour", ""], rows), ...lost, element("p", { class: "muted" }, assumed)];
}

function showPlan({ plan, record }) {
  byId("status").replaceChildren(statusBadge(plan.status));
  const parts = [element("p", {}, sentence(plan.reason))];
  const tolls = plan.actions.filter((action) => action.type === "toll");
  if (tolls.length) parts.push(element("div", { class: "scroll" }, priceTable(tolls)), element("p"));
  if (plan.expected) parts.push(...expectation(plan));
  if (record.incidents.length) {
    const rows = record.incidents.map((each) => [
      each.link_id,
      each.source,
      `${clock(each.start)}–${clock(each.end)}`,
      `${number(100 * each.capacity_factor)}%`,
    ]);
    parts.push(element("h3", {}, "Incidents"), table(["Link", "How known", "When", "Capacity"], rows));
  }
  if (record.left_out.length + record.corrected.length) {
    const rows = [...record.left_out, ...record.corrected].map((each) => [each.detector_id, each.reason]);
    const list = element("div", { class: "scroll", style: "max-height:160px" }, table(["Detector", "Why"], rows));
    parts.push(element("h3", {}, "Detectors left out or corrected"), list);
  }
  byId("plan").replaceChildren(...parts);
}

function listCycles(onChoice) {
  const rows = DATA.cycles.map(({ plan, record }) => [
    dayAndClock(plan.cycle),
    statusBadge(plan.status),
    plan.reason,
    number(new Set(plan.actions.map((action) => action.link_id)).size),
    plan.expected ? `${number(plan.expected.without)} → ${number(plan.expected.with)}` : "–",
    number(record.fit?.count_mae, 1),
    number(record.seconds.total, 1),
  ]);
  const list = table(["Cycle", "Plan", "Reason", "Links", "Objective", "Count error", "Seconds"], rows);
  [...list.tBodies[0].rows].forEach((row, index) => row.addEventListener("click", () => onChoice(index)));
  byId("cycles").replaceChildren(list);
}
