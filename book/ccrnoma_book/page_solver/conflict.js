// Why a problem is infeasible, as `_explain` of the exact method and `_noting_unused_relay` say it.
/* global MODEL, ccrnomaWords, solve */
/* exported whyInfeasible */
function whyInfeasible(p) {
  // Naming the users takes a search for each, which would slow a live study many times over.
  if (p.is_brief) return `The floors cannot all be met.${unusedRelayNote(p)}`;
  const [floors, nPus] = [[...p.min_rate, ...p.su_min_rate], p.min_rate.length];
  function conflict(users) {
    const kept = floors.map((floor, u) => (users.includes(u) ? floor : 0));
    const fewer = { ...p, min_rate: kept.slice(0, nPus), su_min_rate: kept.slice(nPus), goal: "sum-rate" };
    return solve({ ...fewer, is_brief: true }, MODEL.nodes_to_explain).status === "infeasible";
  }

  let users = floors.flatMap((floor, u) => (floor ? [u] : []));
  const alone = users.length === 1 ? users : users.filter((u) => conflict([u]));
  for (const u of alone.length ? [] : users) {
    const rest = users.filter((other) => other !== u);
    if (users.length > 2 && conflict(rest)) users = rest;
  }
  if (alone.length) users = alone;
  const named = users
    .map((u) => `${u < nPus ? `PU ${u}` : `SU ${u - nPus}`} (${ccrnomaWords.general(floors[u])} bit/s/Hz)`)
    .join(", ");
  const labels = [...new Set(users.map((u) => (u < nPus ? "C2" : "su_min_rate")))].join(", ");
  const how = alone.length
    ? `cannot be met, even with no other ${labels === "C2" ? "PU" : "user"} to serve`
    : "cannot all be met together";
  return `The floor${users.length > 1 ? "s" : ""} (${labels}) of ${named} ${how}.${unusedRelayNote(p)}`;
}

function unusedRelayNote(p) {
  const [nPus, nSus] = [p.min_rate.length, p.su_weight.length];
  const isAdmissible = (n, k, j) =>
    (p.allowed_pairs?.[(n * nPus + k) * nSus + j] ?? true) &&
    (!p.sic || p.oma || p.relay_pu[n * nPus + k] <= p.relay_su[n * nSus + j]);
  const isPaired = (k) => p.feeder.some((_, n) => p.su_weight.some((_, j) => isAdmissible(n, k, j)));
  const unpaired = p.min_rate.findIndex((floor, k) => floor > 0 && !isPaired(k));
  if (p.relay_alone || unpaired < 0) return "";
  const cause = nSus
    ? `PU ${unpaired} can be paired with no SU, so the relay never serves it`
    : "With no SU the relay is never used";
  return ` ${cause}: set relay_alone=True to let it serve a PU alone.`;
}
