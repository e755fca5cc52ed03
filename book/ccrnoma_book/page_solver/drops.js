// The package's drop for a seed: NumPy's random streams, then propagation.py and fading.py.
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

const exponential = (u) => -Math.log1p(-u);
const polar = (power, turns) => [Math.cos, Math.sin].map((part) => Math.sqrt(power) * part(2 * Math.PI * turns));

// I1(x) / I0(x), by its continued fraction or, far out, its asymptotic series
function besselRatio(x) {
  if (x > 500) return 1 - 1 / (2 * x) - 1 / (8 * x ** 2) - 1 / (8 * x ** 3);
  let ratio = 0;
  for (let order = 250; order > 0; order--) ratio = x / (2 * order + x * ratio);
  return ratio;
}

// fading.rice_quantile. A Runge-Kutta step goes on from the nearest entry of the table.
const riceTables = new Map();
function riceQuantile(chance, centre) {
  const [PER_UNIT, LAST] = [256, 2560];
  const centreAt = (i) => Math.sinh(i / PER_UNIT);
  function step(r, from, to) {
    const [h, middle] = [to - from, (from + to) / 2];
    const k1 = besselRatio(from * r);
    const k2 = besselRatio(middle * (r + (h * k1) / 2));
    const k3 = besselRatio(middle * (r + (h * k2) / 2));
    return r + (h * (k1 + 2 * k2 + 2 * k3 + besselRatio(to * (r + h * k3)))) / 6;
  }
  if (!riceTables.has(chance)) {
    const radii = [Math.sqrt(2 * exponential(chance))];
    for (let i = 0; i < LAST; i++) radii.push(step(radii[i], centreAt(i), centreAt(i + 1)));
    riceTables.set(chance, radii);
  }
  const i = Math.min(Math.round(PER_UNIT * Math.asinh(centre)), LAST);
  const r = riceTables.get(chance)[i];
  return centre > centreAt(LAST) ? r + centre - centreAt(LAST) : step(r, centreAt(i), centre);
}

// fading.planned, as a function of a user's stream key, one of its links and the paper's fading
function fadingOf(s, seed) {
  const [N_PATHS, PHASES, PATHS, ERRORS, DELAYS] = [256, 0, 1, 2, [3]];
  const [n, spreadS, error] = [s.n_subcarriers, s.delay_spread_s, s.csi_error];
  if (s.rician_k_db === null && spreadS === null && !error) return (key, link, nLinks, rayleigh) => rayleigh;
  const delaysS = spreadS === null ? [] : Array.from(
    stream(seed, DELAYS, N_PATHS), (u, path) => -spreadS * Math.log((N_PATHS - path - u) / N_PATHS),
  );
  const responses = Array.from({ length: n }, (_, i) =>
    delaysS.map((delayS) => polar(1 / N_PATHS, -i * (s.bandwidth_hz / n) * delayS)),
  );
  const k = s.rician_k_db === null ? 0 : 10 ** (s.rician_k_db / 10);
  const [direct, scattered] = [Math.sqrt(k / (1 + k)), Math.sqrt(1 / (1 + k))];
  const magnitude = ([re, im]) => Math.hypot(direct + scattered * re, scattered * im);

  return (key, link, nLinks, rayleigh) => {
    function gaussians(purpose) {
      const length = spreadS === null ? n : N_PATHS;
      const u = stream(seed, [...key, purpose], 2 * length * nLinks);
      const each = Array.from({ length }, (_, i) => 2 * (i * nLinks + link))
        .map((at) => polar(exponential(u[at]), u[at + 1]));
      if (spreadS === null) return each;
      return responses.map((response) => {
        let [re, im] = [0, 0];
        response.forEach((turn, path) => {
          re += turn[0] * each[path][0] - turn[1] * each[path][1];
          im += turn[0] * each[path][1] + turn[1] * each[path][0];
        });
        return [re, im];
      });
    }
    const phase = (i) => stream(seed, [...key, PHASES], n * nLinks)[i * nLinks + link];
    const w = spreadS === null ? rayleigh.map((power, i) => polar(power, phase(i))) : gaussians(PATHS);
    if (!error) return w.map((each) => magnitude(each) ** 2);
    const deviation = (scattered * Math.sqrt(error)) / Math.SQRT2;
    return gaussians(ERRORS).map((noise, i) => {
      const estimate = noise.map((part, j) => (1 - error) * w[i][j] + Math.sqrt(error * (1 - error)) * part);
      return (deviation * riceQuantile(s.csi_outage, magnitude(estimate) / deviation)) ** 2;
    });
  };
}

// `s` has every field of a Scenario.
function drawDrop(s, seed) {
  const [FEEDER, PU, SU] = [0, 1, 2];
  const [n, innerM] = [s.n_subcarriers, s.reference_distance_m];
  const faded = fadingOf(s, seed);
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
        fading(link) {
          const rayleigh = [];
          for (let i = 0; i < n; i++) rayleigh.push(exponential(u[head + i * nLinks + link]));
          return faded([kind, user], link, nLinks, rayleigh);
        },
      };
    });
  const [pus, sus] = [users(PU, s.n_pus, 2), users(SU, s.n_sus, 1)];
  const relayM = innerM + s.normalized_distance * (s.primary_radius_m - innerM);
  const pusM = s.pu_positions_m ?? pus.map((user) => user.place(s.primary_radius_m));
  const susM = s.su_positions_m ?? sus.map((user) => user.place(s.secondary_radius_m));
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
      user.fading(link).forEach((power, i) => (result[i * receivers.length + index] = mean * power));
    });
    return result;
  }
  const directDb = s.direct_blocked ? -Infinity : s.primary_antenna_dbi - s.direct_loss_db;
  const feederDbi = s.primary_antenna_dbi + (s.feeder_antennas === "both" ? s.secondary_antenna_dbi : 0);
  const each = (value, count) => (Array.isArray(value) ? value : Array(count).fill(value));
  const floors = (value, count) => each(value, count).map((rate) => rate * (s.min_rate_basis === "band" ? n : 1));
  return {
    layout: { relay_m: [relayM, 0], pus_m: pusM, sus_m: susM.map(([x, y]) => [relayM + x, y]) },
    problem: {
      direct: gains(pus, pusM, directDb),
      feeder: gains(users(FEEDER, 1, 1), [[relayM, 0]], feederDbi),
      relay_pu: gains(pus, pusM.map(([x, y]) => [x - relayM, y]), s.secondary_antenna_dbi, 1),
      relay_su: gains(sus, susM, s.secondary_antenna_dbi),
      primary_budget_w: s.primary_budget_w,
      secondary_budget_w: s.secondary_budget_w,
      min_rate: floors(s.min_rate, s.n_pus),
      pu_weight: each(s.pu_weight, s.n_pus),
      su_weight: each(s.su_weight, s.n_sus),
      sic: true,
      allowed_pairs: null,
      relay_alone: s.relay_alone,
      su_min_rate: floors(s.su_min_rate, s.n_sus),
      sic_residual: s.sic_residual,
      goal: s.goal,
      circuit_power_w: s.circuit_power_w,
      oma: false,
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
      const admissible = (decodes || !problem.sic || Boolean(problem.oma)) && Boolean(problem.allowed_pairs?.[at] ?? true);
      const ticket = lots[at] + (pairing === "admissible" && admissible);
      if (ticket > best.ticket) best = { ticket, at, admissible };
    }
    drawn[best.at] = best.admissible;
  }
  return drawn;
}
