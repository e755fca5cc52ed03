// What compiled numba code expects around it: memory, its allocator, and the C maths library.
/* exported loadSolver */
function loadSolver(module) {
  const HEAP = 2 ** 21; // below it lie the constants, and the stack that grows down to them
  const PAGE = 2 ** 16;
  // numba's record of an allocation, with 32-bit pointers, after its 64-bit reference count
  const [DESTRUCTOR, DESTRUCTOR_ARGUMENT, DATA, SIZE, RECORD_BYTES] = [8, 12, 16, 24, 32];
  const memory = new WebAssembly.Memory({ initial: 128 });
  const functions = new WebAssembly.Table({ initial: 256, element: "anyfunc" });
  let words = new Uint32Array(memory.buffer);
  let top, spare;

  // A block has 2^n bytes. Its first 32 hold n, and a freed one waits in spare[n].
  function allocate(bytes) {
    const n = 32 - Math.clz32(bytes + 31);
    let block = spare[n].pop();
    if (block === undefined) {
      block = top;
      top += 2 ** n;
      if (top > words.byteLength) {
        memory.grow(Math.ceil((top - words.byteLength) / PAGE));
        words = new Uint32Array(memory.buffer);
      }
      words[block / 4] = n;
    }
    return block + 32;
  }
  const free = (at) => void spare[words[at / 4 - 8]].push(at - 32);

  // The items of a list, which can grow, are a block of their own.
  function record(size, destructor, argument, isGrowable) {
    const at = allocate(RECORD_BYTES + (isGrowable ? 0 : Number(size)));
    const data = isGrowable ? allocate(Number(size)) : at + RECORD_BYTES;
    words.set([1, 0, destructor, argument, data, 0, Number(size), 0], at / 4);
    return at;
  }
  const field = (at, offset) => words[(at + offset) / 4];

  const env = {
    __linear_memory: memory,
    __indirect_function_table: functions,
    __stack_pointer: new WebAssembly.Global({ value: "i32", mutable: true }, HEAP),
    __multi3(out, aLow, aHigh, bLow, bHigh) {
      const wide = (low, high) => (high << 64n) | BigInt.asUintN(64, low);
      const product = wide(aLow, aHigh) * wide(bLow, bHigh);
      new BigUint64Array(memory.buffer, out, 2).set([product, product >> 64n]);
    },
    // New strides for an array whose entries are evenly spaced in C order; 0 refuses any other.
    numba_attempt_nocopy_reshape(rank, shape, strides, newRank, newShape, newStrides, itemBytes) {
      const at = (place, length) => new BigInt64Array(memory.buffer, place, Number(length));
      const [sizes, steps] = [at(shape, rank), at(strides, rank)];
      if (steps.some((step, i) => i && steps[i - 1] !== step * sizes[i])) return 0;
      let step = steps.at(-1) ?? itemBytes;
      for (let i = Number(newRank) - 1; i >= 0; i--) {
        at(newStrides, newRank)[i] = step;
        step *= at(newShape, newRank)[i];
      }
      return 1;
    },
    NRT_MemInfo_alloc_aligned: (size) => record(size, 0, 0, false),
    NRT_MemInfo_alloc_dtor: (size, destructor) => record(size, destructor, 0, false),
    NRT_MemInfo_new_varsize_dtor: (size, destructor) => record(size, 0, destructor, true),
    NRT_MemInfo_varsize_realloc(at, size) {
      const [old, data] = [field(at, DATA), allocate(Number(size))];
      const kept = Math.min(field(at, SIZE), Number(size));
      new Uint8Array(memory.buffer).copyWithin(data, old, old + kept);
      free(old);
      words[(at + DATA) / 4] = data;
      words[(at + SIZE) / 4] = Number(size);
      return data;
    },
    NRT_MemInfo_call_dtor(at) {
      const data = field(at, DATA);
      if (field(at, DESTRUCTOR)) functions.get(field(at, DESTRUCTOR))(data, 0n, 0);
      if (field(at, DESTRUCTOR_ARGUMENT)) functions.get(field(at, DESTRUCTOR_ARGUMENT))(data);
      if (data !== at + RECORD_BYTES) free(data);
      free(at);
    },
  };
  for (const { name } of WebAssembly.Module.imports(module)) {
    env[name] ??= Math[name];
    if (!env[name]) throw Error(`the solver needs ${name}, which memory.js does not have`);
  }
  const { solve } = new WebAssembly.Instance(module, { env }).exports;

  // Takes the entry's arguments as lists of numbers, and returns them as it left them.
  return (...lists) => {
    [top, spare] = [HEAP, Array.from({ length: 33 }, () => [])];
    env.__stack_pointer.value = HEAP;
    const places = lists.map((list) => allocate(8 * list.length));
    const view = (i) => new Float64Array(memory.buffer, places[i], lists[i].length);
    lists.forEach((list, i) => view(i).set(list));
    const status = solve(allocate(8), allocate(8), ...places);
    if (status !== 0 && status !== -2) throw Error("the solver raised an exception"); // -2: None
    return lists.map((_, i) => view(i));
  };
}
