// Screens a tile of 128 rows against 64 queries, and appends the pairs that pass.
//
// A primitive's file is put in front of this one. It supplies `TERM_COLUMNS`, `RowTerms`, `Rule`,
// `load_terms`, `combine` and `passes`. Rows and queries are stored in tiles of columns: a column is
// one word of each item in the tile, so neighbouring invocations load neighbouring memory.

struct Job {
    // Words in a row or a query.
    words: u32,
    // The first tile of `rows` to screen. Survivors count their rows from there.
    first_tile: u32,
    rows: u32,
    // Whether only the rows in `wanted` may survive.
    masked: u32,
    queries: u32,
    capacity: u32,
    // Differs for each dispatch, so that an old receipt is never taken for a new one.
    nonce: u32,
    // What `rows` and `queries` end with, if their uploads arrived.
    rows_seal: u32,
    queries_seal: u32,
}

struct Tally {
    // Goes on counting past the capacity, so that the host sees an overflow.
    survivors: atomic<u32>,
    receipts: array<Receipt>,
}

// The last thing that a workgroup writes.
struct Receipt {
    nonce: u32,
    // These must add up to the tally's count, or that did not start from 0.
    survivors: u32,
}

struct Survivor {
    row: u32,
    query: u32,
    sum: i32,
}

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(1) var<uniform> rules: array<Rule, 1024>;
@group(0) @binding(2) var<storage> rows: array<vec4<u32>>;
@group(0) @binding(3) var<storage> queries: array<vec4<u32>>;
@group(0) @binding(4) var<storage, read_write> tally: Tally;
@group(0) @binding(5) var<storage, read_write> survivors: array<Survivor>;
// A bit for each row of the job that is live and passes the filter.
@group(0) @binding(6) var<storage> wanted: array<u32>;

// The length of a column, in vectors of four.
const ROW_VECTORS = 32u;
const QUERY_VECTORS = 16u;
// Words staged in workgroup memory at a time. The steps over them are written out, which keeps the
// longest item to 4,096 trips of the one loop: lavapipe silently ends loops after 65,535.
const STAGE = 8u;

var<workgroup> staged_rows: array<vec4<u32>, STAGE * ROW_VECTORS>;
var<workgroup> staged_queries: array<vec4<u32>, STAGE * QUERY_VECTORS>;
var<workgroup> passed_here: atomic<u32>;
var<workgroup> cut_short: atomic<u32>;
var<workgroup> first_slot: u32;

// The sums of four rows, for each of four queries. An invocation holds two in registers.
struct Block {
    x: vec4<i32>,
    y: vec4<i32>,
    z: vec4<i32>,
    w: vec4<i32>,
}

var<private> low: Block;
var<private> high: Block;

fn add(block: Block, four_rows: vec4<u32>, four_queries: vec4<u32>) -> Block {
    return Block(
        block.x + combine(four_rows, four_queries.x),
        block.y + combine(four_rows, four_queries.y),
        block.z + combine(four_rows, four_queries.z),
        block.w + combine(four_rows, four_queries.w),
    );
}

fn add_word(word: u32, lane: vec3<u32>) {
    let four_queries = staged_queries[word * QUERY_VECTORS + lane.y];
    low = add(low, staged_rows[word * ROW_VECTORS + lane.x], four_queries);
    high = add(high, staged_rows[word * ROW_VECTORS + lane.x + 16u], four_queries);
}

// A bit for each of four rows that exists, and passes for a query that exists.
fn judge_query(sums: vec4<i32>, terms: RowTerms, row: u32, query: u32) -> u32 {
    let exists = (vec4(row) + vec4(0u, 1u, 2u, 3u)) < vec4(job.rows);
    let passed = select(vec4(0u), vec4(1u, 2u, 4u, 8u), passes(sums, terms, rules[query]));
    let bits = select(vec4(0u), passed, exists);
    return select(0u, bits.x | bits.y | bits.z | bits.w, query < job.queries);
}

fn judge(block: Block, terms: RowTerms, row: u32, query: u32) -> u32 {
    let passed = judge_query(block.x, terms, row, query)
        | (judge_query(block.y, terms, row, query + 1u) << 4u)
        | (judge_query(block.z, terms, row, query + 2u) << 8u)
        | (judge_query(block.w, terms, row, query + 3u) << 12u);
    let four_rows = select(15u, (wanted[row / 32u] >> (row % 32u)) & 15u, job.masked != 0u);
    return passed & (four_rows * 0x1111u);
}

// Appends the pairs that `judge` passed, from `first` on.
fn append(passed: u32, block: Block, row: u32, query: u32, first: u32) {
    var sums = array(block.x, block.y, block.z, block.w);
    var slot = first;
    // A store past the end could be clamped onto a real survivor.
    for (var left = passed; left != 0u && slot < job.capacity; left &= left - 1u) {
        let bit = firstTrailingBit(left);
        survivors[slot] = Survivor(row + bit % 4u, query + bit / 4u, sums[bit / 4u][bit % 4u]);
        slot += 1u;
    }
}

fn sealed() -> bool {
    return rows[arrayLength(&rows) - 1u].w == job.rows_seal
        && queries[arrayLength(&queries) - 1u].w == job.queries_seal;
}

@compute @workgroup_size(16, 16)
fn screen(
    @builtin(workgroup_id) tile: vec3<u32>,
    @builtin(num_workgroups) tiles: vec3<u32>,
    @builtin(local_invocation_id) lane: vec3<u32>,
    @builtin(local_invocation_index) place: u32,
) {
    // Query tiles vary fastest, so that workgroups that run together share their rows in cache.
    let row_start = (job.first_tile + tile.y) * (job.words + TERM_COLUMNS) * ROW_VECTORS;
    let query_start = tile.x * job.words * QUERY_VECTORS;

    var word = 0u;
    for (; word < job.words; word += STAGE) {
        // Words past the end are staged as zeros, which add nothing to any primitive's sum.
        var four_rows = vec4(0u);
        if word + place / ROW_VECTORS < job.words {
            four_rows = rows[row_start + word * ROW_VECTORS + place];
        }
        staged_rows[place] = four_rows;
        if place < STAGE * QUERY_VECTORS {
            var four_queries = vec4(0u);
            if word + place / QUERY_VECTORS < job.words {
                four_queries = queries[query_start + word * QUERY_VECTORS + place];
            }
            staged_queries[place] = four_queries;
        }
        workgroupBarrier();
        add_word(0u, lane);
        add_word(1u, lane);
        add_word(2u, lane);
        add_word(3u, lane);
        add_word(4u, lane);
        add_word(5u, lane);
        add_word(6u, lane);
        add_word(7u, lane);
        workgroupBarrier();
    }
    if word < job.words {
        atomicStore(&cut_short, 1u);
    }

    let row = tile.y * 4u * ROW_VECTORS + 4u * lane.x;
    let query = tile.x * 4u * QUERY_VECTORS + 4u * lane.y;
    let terms = row_start + job.words * ROW_VECTORS + lane.x;
    let passed_low = judge(low, load_terms(terms), row, query);
    let passed_high = judge(high, load_terms(terms + 16u), row + 64u, query);

    // Invocations share out slots in workgroup memory, and one of them takes them all at once.
    let count = countOneBits(passed_low) + countOneBits(passed_high);
    var slot = 0u;
    if count > 0u {
        slot = atomicAdd(&passed_here, count);
    }
    workgroupBarrier();
    if place == 0u && atomicLoad(&passed_here) > 0u {
        first_slot = atomicAdd(&tally.survivors, atomicLoad(&passed_here));
    }
    slot += workgroupUniformLoad(&first_slot);
    append(passed_low, low, row, query, slot);
    append(passed_high, high, row + 64u, query, slot + countOneBits(passed_low));

    storageBarrier();
    if place == 0u && atomicLoad(&cut_short) == 0u && sealed() {
        tally.receipts[tile.y * tiles.x + tile.x] = Receipt(job.nonce, atomicLoad(&passed_here));
    }
}
