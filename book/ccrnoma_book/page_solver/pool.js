// The page's way to the solver. It runs in workers, so the page never waits for it.
/* global MODEL, WASM_BASE64, WORKER_SOURCE */
const SEEDS_PER_STUDY = BigInt(MODEL.seeds_per_study);
const SOLVES_PER_JOB = 40; // few enough that a stopped study soon frees its workers
const STUCK_AFTER_MS = 300; // a stopped job that runs longer has its worker replaced
const N_WORKERS = Math.min(navigator.hardwareConcurrency || 2, 8);
const idle = [];
const waiting = [];
let nWorkers = 0;
let wasm, workerUrl;

function newWorker() {
  // A page opened from a file can neither fetch, nor start a worker from an address.
  workerUrl ??= URL.createObjectURL(new Blob([WORKER_SOURCE], { type: "text/javascript" }));
  wasm ??= Uint8Array.from(atob(WASM_BASE64), (letter) => letter.charCodeAt(0));
  nWorkers++;
  return new Worker(workerUrl);
}

function dispatch() {
  while (waiting.length && (idle.length || nWorkers < N_WORKERS)) {
    const { kind, job, signal, resolve, reject } = waiting.shift();
    if (signal?.aborted) continue;
    const isNew = !idle.length;
    const worker = idle.pop() ?? newWorker();
    let timer;
    const onAbort = () => (timer = setTimeout(end, STUCK_AFTER_MS, { error: "stopped" }, true));
    const end = ({ result, error }, isLost) => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", onAbort);
      if (isLost) {
        worker.terminate();
        nWorkers--;
      } else idle.push(worker);
      if (error) reject(Error(error));
      else resolve(result);
      dispatch();
    };
    signal?.addEventListener("abort", onAbort);
    worker.onmessage = ({ data }) => end(data);
    worker.onerror = (event) => end({ error: event.message || "the solver could not start" }, true);
    worker.postMessage({ kind, job, wasm: isNew ? wasm : null });
  }
}

function submit(kind, job, signal) {
  return new Promise((resolve, reject) => {
    waiting.push({ kind, job, signal, resolve, reject });
    dispatch();
  });
}

function isAvailable() {
  try {
    new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0)); // the empty module
    return typeof Worker === "function";
  } catch {
    return false;
  }
}

function runStudy({ points, schemes, n_drops, seed, pairing, onRows }) {
  const stopper = new AbortController();
  const { signal } = stopper;
  const perJob = Math.max(1, Math.floor(SOLVES_PER_JOB / schemes.length));
  async function rowsOf(drop) {
    const jobs = [];
    const dropSeed = BigInt(seed) * SEEDS_PER_STUDY + BigInt(drop);
    for (let firstPoint = 0; firstPoint < points.length; firstPoint += perJob) {
      const part = points.slice(firstPoint, firstPoint + perJob);
      jobs.push(submit("rows", { points: part, firstPoint, schemes, drop, seed: dropSeed, pairing }, signal));
    }
    return (await Promise.all(jobs)).flat();
  }
  async function deliver() {
    const ahead = []; // enough drops under way to keep the workers busy while the page draws
    for (let drop = 0; drop < n_drops; drop++) {
      while (ahead.length < 8 * N_WORKERS && drop + ahead.length < n_drops) {
        ahead.push(rowsOf(drop + ahead.length));
        ahead.at(-1).catch(() => {}); // it is reported when its turn comes
      }
      const rows = await ahead.shift();
      if (signal.aborted) return;
      onRows(rows, drop + 1);
    }
  }
  const stopped = new Promise((resolve) => signal.addEventListener("abort", () => resolve()));
  const done = Promise.race([stopped, deliver()]).finally(() => stopper.abort());
  return { done, stop: () => stopper.abort() };
}

globalThis.ccrnomaSolver = {
  available: isAvailable(),
  columns: MODEL.columns,
  goals: MODEL.goals,
  // {scenario, seed, schemes, and if wanted max_nodes and pairing}
  // gives {layout, solutions by scheme}. Names are the package's, and a scenario has every field.
  solveDrop: (job) => submit("drop", { ...job, seed: BigInt(job.seed) }),
  // {problem, scheme, ...}: a Problem's fields, with its gains and pairs flattened, gives a solution.
  solveProblem: (job) => submit("problem", { ...job, seed: BigInt(job.seed ?? 0) }),
  // Starts the workers, so that the first move need not wait for them.
  warmUp() {
    for (let i = nWorkers; i < N_WORKERS; i++) submit("nothing").catch(() => {}); // a real job reports it
  },
  // Calls onRows with each drop's rows of run_study's table, in order. Returns {done, stop}.
  runStudy,
};
