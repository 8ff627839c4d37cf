// Who decided what, and where that leaves the cycle's plan.
const RESULTS = {
  accepted: "Took effect",
  late: "No effect: it came too late",
  superseded: "No effect: a later plan was approved",
  repeated: "No effect: that was already decided",
  not_proposed: "No effect: nothing was proposed",
  unknown_plan: "No effect: there is no such plan",
  before_stop: "No effect: the plan was made before a stop",
  wrong_mode: "No effect: the twin is not in supervised mode",
};
// A plan that stands like this will never apply, so its actions and its journey times are not drawn.
const VOID_STANDINGS = ["rejected", "withdrawn", "stopped", "lapsed", "outdated"];
const STANDING_WORDS = { no_change: "no change", stopped: "ended by a stop", outdated: "out of date" };

// The twin's own withdrawals, when its settings forbid actions, have no sender to doubt.
function byWhom({ by, verified, id }) {
  return !by ? "" : ` by ${by}${verified || id?.startsWith("settings/") ? "" : " (name not verified)"}`;
}

// `verdicts` are accepted decisions, newest first. The first on a plan stands, unless a withdrawal follows.
function verdictOn(planId, verdicts) {
  const own = verdicts.filter((each) => each.plan_id === planId);
  return own.find((each) => each.decision === "withdrawn") ?? own.at(-1);
}

// A report has no `status`, and shows a plan as its own cycle proposed it, with the decision that followed.
function standingOf({ cycle: { plan }, status, inForce, verdicts, unforecast }) {
  if (plan.status !== "proposed") return plan.status;
  const [decision, stop] = [verdictOn(plan.id, verdicts)?.decision, inForce?.last_stop_or_resume];
  if (decision === "rejected" || decision === "withdrawn") return decision;
  if (!status) return "proposed";
  if (inForce.is_stopped || seconds(stop?.from_cycle) > seconds(plan.cycle)) return "stopped";
  if (plan.assumptions.mode === "active") return "applied";
  if (decision || inForce.actions.some((each) => each.plan_id === plan.id)) return "approved";
  if (status.mode === "supervised" && !status.open_plans.includes(plan.id)) return "lapsed";
  return unforecast.length ? "outdated" : "proposed";
}

function standingBadge({ cycle: { plan }, standing, verdicts }) {
  const verdict = ["proposed", "approved", "rejected", "withdrawn"].includes(standing) && verdictOn(plan.id, verdicts);
  return verdict ? statusBadge(verdict.decision, verdict.decision + byWhom(verdict)) : statusBadge(standing, STANDING_WORDS[standing]);
}

// The clock time in a plan's id, with the offset that `example` has. What is not such an id is left as it is.
function planClock(planId, example) {
  const time = planId.split("/").at(-1);
  return /^\d{4}-.*Z$/.test(time) && seconds(time) ? clock(wallTimeLike(example, seconds(time))) : planId;
}

function showDecisions({ cycle, decisions }) {
  byId("audit").hidden = !decisions.length;
  const rows = decisions.map((each) => [
    each.time ? dayAndClock(wallTime(cycle, seconds(each.time))) : "–",
    each.plan_id ? `The plan of ${planClock(each.plan_id, cycle.record.cycle)}` : "All actions",
    each.decision + byWhom(each),
    RESULTS[each.result],
    each.note ?? "",
  ]);
  fill("decisions", table(["When", "On", "Decision", "Result", "Note"], rows));
}
