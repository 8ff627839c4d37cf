// The top of the page: what applies now and what is to come, from the twin's one record of it.
const MOST_AT_THE_TOP = 8; // places of each plan

// What one place has now and until when, and what follows there. Times that `said` has given are not said again.
function courseOf(actions, present, place, said = {}) {
  const now = actions.filter(isOnAt(present));
  const later = actions.filter((each) => !now.includes(each));
  const lead = [element("strong", {}, amountOf(now.length ? now : later)), ...place, forClass(actions[0])];
  if (!now.length) return [...lead, spanOf(later) === said.span ? "" : `, ${spanOf(later)}`];
  const until = (own) => (lastEnd(own) === said.end ? "" : ` until ${clock(lastEnd(own))}`);
  const follows = later.length > 0 && seconds(firstStart(later)) <= seconds(lastEnd(now));
  if (!later.length || (follows && amountOf(later) === amountOf(now))) return [...lead, until(actions)];
  return [...lead, `${until(now)}, then ${valuesOf(later)}${follows ? until(later) : ` at ${spanOf(later)}`}`];
}

// The record has the name. The verdict only tells whether that name was verified.
function approvalOf({ plan_id, approved_by }, { verdicts, cycle }) {
  const verdict = verdicts.find((each) => each.plan_id === plan_id && each.decision === "approved");
  if (approved_by) return `approved${byWhom({ ...verdict, by: approved_by })}`;
  return !verdict && cycle?.plan.assumptions.mode === "active" ? "applied in active mode" : "approved with no name";
}

function planInForce(actions, shown) {
  const { present, inForce, offers } = shown;
  const [{ plan_id }, isOn] = [actions[0], actions.some(isOnAt(present))];
  const isOnFirst = (a, b) => b.some(isOnAt(present)) - a.some(isOnAt(present));
  const places = byPlace(actions).sort(isOnFirst);
  const rest = places.splice(MOST_AT_THE_TOP);
  const said = isOn ? { end: lastEnd(actions) } : { span: spanOf(actions) };
  const items = places.map((own) => element("li", {}, ...courseOf(own, present, [" on ", placeOf(own[0], plan_id)], said)));
  const badge = isOn ? statusBadge("now", `In force until ${clock(said.end)}`) : statusBadge("coming", `To come, ${said.span}`);
  const origin = `The plan of ${planClock(plan_id, inForce.time)}, ${approvalOf(actions[0], shown)}`;
  return element(
    "div",
    { class: isOn ? "row now" : "row coming" },
    element("div", {}, badge, paragraph(origin, "origin")),
    element("div", {}, element("ul", {}, ...items), rest.length > 0 && disclosure(`all/${plan_id}`, `And ${rest.length} more`, ...actionTables(actions))),
    offers.withdraw(plan_id),
  );
}

// While a stop has yet to be judged, the record still names the resume before it.
function stopInForce({ inForce: { last_stop_or_resume: last, time }, offers }) {
  const stop = last?.decision === "stopped" ? last : {};
  const at = stop.ended_at ?? stop.time;
  const origin = `All actions were stopped${at ? ` at ${clock(wallTimeLike(time, seconds(at)))}` : ""}${byWhom(stop)}${stop.note ? `: ${stop.note}` : ""}.`;
  const words = element("div", {}, element("strong", {}, "Nothing is in force. "), `${origin} No plan applies until an operator resumes.`);
  return element("div", { class: "row stopped" }, statusBadge("stale", "Stopped"), words, offers.resume());
}

function showInForce(shown) {
  const { inForce, present } = shown;
  byId("in-force").hidden = !inForce;
  if (!inForce) return;
  if (inForce.is_stopped) return fill("in-force", stopInForce(shown));
  const actions = inForce.actions.filter(endsAfter(present));
  const nothing = `Nothing is in force${actions.length ? " now" : ", and nothing is to come"}.`;
  fill(
    "in-force",
    !actions.some(isOnAt(present)) && element("div", { class: "row" }, element("strong", {}, nothing)),
    ...grouped(actions, (each) => each.plan_id).map((own) => planInForce(own, shown)),
  );
}

function showRoadActions(shown) {
  const { cycle: { plan }, inForce, present, standing, link } = shown;
  if (link === null) return;
  const here = (actions) => byPlace(actions.filter(isOnRoad(LINKS.id[link])).filter(endsAfter(present)));
  const item = (badge, own, origin) => element("li", {}, badge, " ", ...courseOf(own, present, []), origin);
  const applied = grouped(inForce?.actions ?? [], (each) => each.plan_id).flatMap(here).map((own) => {
    const badge = own.some(isOnAt(present)) ? statusBadge("now", "In force") : statusBadge("coming", "To come");
    return item(badge, own, `; ${approvalOf(own[0], shown)}`);
  });
  const proposed = here(standing === "proposed" ? plan.actions : []).map((own) => item(statusBadge("proposed", "Proposed"), own, ""));
  fill("road-actions", ...applied, ...proposed);
}
