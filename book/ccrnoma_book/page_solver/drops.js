// The package's drop for a seed: NumPy's random streams, then ccrnoma/propagation.py.
/* exported drawDrop, drawPairs */

// numpy.random.SeedSequence(seed, spawn_key=key).generate_state(8), for a seed below 2^128
function seedWords(seed, key) {
  const entropy = [0n, 32n, 64n, 96n].map((shift) => Number((seed >> shift) & 0xffffffffn));
  const hasher = (constant, multiplier) => (value) => {
    value = Math.imul(value ^ constant, (constant = Math.imul(constant, multiplier)));
    return value ^ (value >>> 16);
  };
  const hash = hasher(0x43b0d7e5, 0x931e8875);
  const pool = entropy.map(hash);
  const mixInto = (target, value) => {
    const mixed = Math.imul(0xca01f9dd, pool[target]) - Math.imul(0x4973f715, hash(value));
    pool[target] = mixed ^ (mixed >>> 16);
  };
  const places = [0, 1, 2, 3];
  for (const from of places) for (const to of places) if (from !== to) mixInto(to, pool[from]);
  for (const word of key) for (const to of places) mixInto(to, word);
  return [...pool, ...pool].map(hasher(0x8b51f9dd, 0x58f38ded)).map((word) => BigInt(word >>> 0));
}

// The first numbers of numpy.random.Generator(PCG64(that sequence)).random()
function uniforms(seed, key, count) {
  const w = seedWords(seed, key);
  const wide = (i) => (w[i + 1] << 96n) | (w[i] << 64n) | (w[i + 3] << 32n) | w[i + 2];
  const increment = (wide(4) << 1n) | 1n;
  const next = (state) => BigInt.asUintN(128, state * 0x2360ed051fc65da44385df649fccf645n + increment);
  let state = next(next(0n) + wide(0));
  return Float64Array.from({ length: count }, () => {
    state = next(state);
    const folded = BigInt.asUintN(64, (state >> 64n) ^ state);
    const turned = BigInt.asUintN(64, ((folded << 64n) | folded) >> (state >> 122n));
    return Number(turned >> 11n) / 2 ** 53;
  });
}

// A sweep asks for the same streams at every point, so those of the latest seed are kept.
let streams = { seed: null };
function stream(seed, key, count) {
  if (streams.seed !== seed) streams = { seed };
  if (!(streams[key]?.length >= count)) streams[key] = uniforms(seed, key, count);
  return streams[key];
}

function drawDrop(s, seed, { pu_positions_m, su_positions_m } = {}) {
  const [FEEDER, PU, SU] = [0, 1, 2];
  const [n, innerM] = [s.n_subcarriers, s.reference_distance_m];
  const exponential = (u) => -Math.log1p(-u);
  const users = (kind, count, nLinks) =>
    Array.from({ length: count }, (_, user) => {
      const head = 2 + 2 * nLinks;
      const u = stream(seed, [kind, user], head + n * nLinks);
      return {
        place(outerM) {
          const p = s.user_placement === "area" ? 2 : 1;
          const radiusM = (innerM ** p + u[0] * (outerM ** p - innerM ** p)) ** (1 / p);
          return [Math.cos, Math.sin].map((part) => radiusM * part(2 * Math.PI * u[1]));
        },
        shadowing: (link) =>
          Math.sqrt(2 * exponential(u[2 + 2 * link])) * Math.cos(2 * Math.PI * u[3 + 2 * link]),
        fading: (i, link) => exponential(u[head + i * nLinks + link]),
      };
    });
  const [pus, sus] = [users(PU, s.n_pus, 2), users(SU, s.n_sus, 1)];
  const relayM = innerM + s.normalized_distance * (s.primary_radius_m - innerM);
  const pusM = pu_positions_m ?? pus.map((user) => user.place(s.primary_radius_m));
  const susM = su_positions_m ?? sus.map((user) => user.place(s.secondary_radius_m));
  if (pusM.length !== pus.length || susM.length !== sus.length) {
    throw Error("pu_positions_m and su_positions_m need one place for each user");
  }

  const noiseDbw = s.noise_dbm - 30 - (s.noise_per === "band" ? 10 * Math.log10(n) : 0);
  const freeSpaceDb = 20 * Math.log10((4 * Math.PI * innerM * s.carrier_hz) / 299792458);
  function gains(receivers, offsetsM, gainDb, link = 0) { // by subcarrier, then by receiver
    const result = new Float64Array(n * receivers.length);
    receivers.forEach((user, index) => {
      const decades = Math.log10(Math.max(Math.hypot(...offsetsM[index]), innerM) / innerM);
      const lossDb = freeSpaceDb + 10 * s.path_loss_exponent * decades + s.extra_loss_db;
      const mean = 10 ** ((gainDb - lossDb + s.shadowing_db * user.shadowing(link) - noiseDbw) / 10);
      for (let i = 0; i < n; i++) result[i * receivers.length + index] = mean * user.fading(i, link);
    });
    return result;
  }
  const directDb = s.direct_blocked ? -Infinity : s.primary_antenna_dbi - s.direct_loss_db;
  const feederDbi = s.primary_antenna_dbi + (s.feeder_antennas === "both" ? s.secondary_antenna_dbi : 0);
  const each = (value, count) => (Array.isArray(value) ? value : Array(count).fill(value));
  return {
    layout: { relay_m: [relayM, 0], pus_m: pusM, sus_m: susM.map(([x, y]) => [relayM + x, y]) },
    problem: {
      direct: gains(pus, pusM, directDb),
      feeder: gains(users(FEEDER, 1, 1), [[relayM, 0]], feederDbi),
      relay_pu: gains(pus, pusM.map(([x, y]) => [x - relayM, y]), s.secondary_antenna_dbi, 1),
      relay_su: gains(sus, susM, s.secondary_antenna_dbi),
      primary_budget_w: s.primary_budget_w,
      secondary_budget_w: s.secondary_budget_w,
      min_rate: each(s.min_rate, s.n_pus).map((rate) => rate * (s.min_rate_basis === "band" ? n : 1)),
      pu_weight: each(s.pu_weight, s.n_pus),
      su_weight: each(s.su_weight, s.n_sus),
      sic: true,
      allowed_pairs: null,
      relay_alone: s.relay_alone,
    },
  };
}

// baselines.random_pairing's allowed pairs, by subcarrier, then PU, then SU
function drawPairs(problem, seed, pairing) {
  const PAIRING_STREAM = 1000;
  const [n, k, j] = [problem.feeder.length, problem.min_rate.length, problem.su_weight.length];
  const lots = stream(seed, [PAIRING_STREAM], n * k * j);
  const drawn = new Uint8Array(n * k * j);
  for (let i = 0; i < n && j; i++) {
    let best = { ticket: -1 };
    for (let pair = 0; pair < k * j; pair++) {
      const at = i * k * j + pair;
      const decodes = problem.relay_pu[i * k + Math.floor(pair / j)] <= problem.relay_su[i * j + (pair % j)];
      const admissible = (decodes || !problem.sic) && Boolean(problem.allowed_pairs?.[at] ?? true);
      const ticket = lots[at] + (pairing === "admissible" && admissible);
      if (ticket > best.ticket) best = { ticket, at, admissible };
    }
    drawn[best.at] = best.admissible;
  }
  return drawn;
}
