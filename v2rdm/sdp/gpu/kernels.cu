// The GPU's loops. The file is compiled for each precision, which is `Real`. No index is checked.
// A kernel that adds does so in no fixed order, so its last digits differ from run to run.

typedef long long Index;

#define KERNEL extern "C" __global__ void __launch_bounds__(256, 2)
#define FOR_EACH(name, count) \
    for (Index name = blockIdx.x * 256LL + threadIdx.x; name < (count); name += gridDim.x * 256LL)
// A matrix in compressed rows.
#define SPARSE const int *pointers, const int *indices, const double *values

// Sparse matrices, with columns in C's order.

KERNEL sparse_product(SPARSE, const Real *columns, Index height, Index width, Real *out) {
    FOR_EACH(place, height * width) {
        Index row = place / width;
        Index column = place % width;
        Real sum = 0;
        for (int entry = pointers[row]; entry < pointers[row + 1]; entry++)
            sum += (Real)values[entry] * columns[indices[entry] * width + column];
        out[place] = sum;
    }
}

KERNEL add_transposed_product(SPARSE, const Real *columns, Index height, Index width, double weight, Real *out) {
    FOR_EACH(place, height * width) {
        Index row = place / width;
        Index column = place % width;
        Real given = (Real)weight * columns[place];
        if (given == 0) continue;
        for (int entry = pointers[row]; entry < pointers[row + 1]; entry++)
            atomicAdd(out + indices[entry] * width + column, (Real)values[entry] * given);
    }
}

KERNEL add_entries(const int *rows, const int *columns, const Real *values, Index count, const Real *vector,
                   Real *out) {
    FOR_EACH(entry, count) {
        if (values[entry] != 0) atomicAdd(out + rows[entry], values[entry] * vector[columns[entry]]);
    }
}

// Inner products of a vector with a row for each blockIdx.y.

template <typename Entry>
__device__ void add_dots(const Real *rows, const Entry *vector, Index length, double *out) {
    double sum = 0;
    FOR_EACH(place, length) sum += (double)rows[blockIdx.y * length + place] * vector[place];
    for (int lanes = 16; lanes; lanes /= 2) sum += __shfl_down_sync(~0u, sum, lanes);
    if (threadIdx.x % 32 == 0) atomicAdd(out + blockIdx.y, sum);
}

KERNEL add_dots_with_float32(const Real *rows, const float *vector, Index length, double *out) {
    add_dots(rows, vector, length, out);
}

KERNEL add_dots_with_float64(const Real *rows, const double *vector, Index length, double *out) {
    add_dots(rows, vector, length, out);
}

// Packed blocks, and a stack of them as matrices that are padded with zeros to `width` rows.

#define SQRT2 1.4142135623730951

__device__ Index packed_index(Index i, Index j) { return max(i, j) * (max(i, j) + 1) / 2 + min(i, j); }

KERNEL unpack(const Real *packed, const Index *offsets, const Index *sizes, Index width, Real *stack) {
    Index block = blockIdx.y;
    FOR_EACH(place, width * width) {
        Index i = place / width;
        Index j = place % width;
        Real entry = max(i, j) < sizes[block] ? packed[offsets[block] + packed_index(i, j)] : 0;
        stack[block * width * width + place] = i == j ? entry : entry / SQRT2;
    }
}

// It takes the symmetric part.
KERNEL pack(const Real *stack, const Index *offsets, const Index *sizes, Index width, Real *packed) {
    Index block = blockIdx.y;
    const Real *matrix = stack + block * width * width;
    FOR_EACH(place, sizes[block] * width) {
        Index i = place / width;
        Index j = place % width;
        if (j > i) continue;
        Real entry = i == j ? matrix[place] : (matrix[place] + matrix[j * width + i]) / SQRT2;
        packed[offsets[block] + packed_index(i, j)] = entry;
    }
}

// The factor on each packed entry of the block blockIdx.y, from those on its rows.
KERNEL congruence(const Real *factors, const Index *first_rows, const Index *offsets, Real *packed) {
    Index block = blockIdx.y;
    Index size = first_rows[block + 1] - first_rows[block];
    const Real *own = factors + first_rows[block];
    FOR_EACH(place, size * size) {
        Index i = place / size;
        Index j = place % size;
        if (j <= i) packed[offsets[block] + packed_index(i, j)] = own[i] * own[j];
    }
}

// Dense products. They are many and narrow, so cuBLAS would need a call and a copy for each.

template <typename Entry>
struct Matrix {
    Entry *data;
    Index height, width, row_step, column_step;

    __device__ Entry *at(Index i, Index j) const { return data + i * row_step + j * column_step; }
    __device__ Matrix transposed() const { return {data, width, height, column_step, row_step}; }
};

template <typename Entry>
__device__ Matrix<Entry> in_c_order(Entry *data, Index height, Index width) {
    return {data, height, width, width, 1};
}

// The terms of a sum that are taken at a time, and those that one block of threads takes in all.
const int SLICE = 16;
const int PIECE = 512;

// 16 COUNT rows of a matrix, slice by slice. Each thread holds COUNT entries of the next slice.
template <int COUNT>
struct Band {
    typedef Real Shared[SLICE][16 * COUNT + 4];
    Matrix<const Real> matrix;
    Index first_row;
    Real next[COUNT];

    // Neighbouring threads read neighbouring entries.
    __device__ int row(int n) const {
        return matrix.column_step == 1 ? threadIdx.x / SLICE + 16 * n : threadIdx.x % 16 + 16 * n;
    }
    __device__ int term() const { return matrix.column_step == 1 ? threadIdx.x % SLICE : threadIdx.x / 16; }

    __device__ void fetch(Index first_term, Index last_term) {
        Index j = first_term + term();
        for (int n = 0; n < COUNT; n++) {
            Index i = first_row + row(n);
            next[n] = i < matrix.height && j < last_term ? *matrix.at(i, j) : 0;
        }
    }

    // The rows that one thread needs, 16 apart, come to lie side by side.
    __device__ void share(Shared &shared) const {
        for (int n = 0; n < COUNT; n++) shared[term()][row(0) * COUNT + n] = next[n];
    }
};

// out += weight * left * right, in tiles of 64 by 16 COLUMNS that are dealt to the blockIdx.x.
template <int COLUMNS, typename Sum>
__device__ void add_product(Matrix<const Real> left, Matrix<const Real> right, Sum weight, Matrix<Sum> out) {
    __shared__ __align__(32) typename Band<4>::Shared lefts;
    __shared__ __align__(32) typename Band<COLUMNS>::Shared rights;
    int own_row = threadIdx.x / 16;
    int own_column = threadIdx.x % 16;
    Index down = (out.height + 63) / 64;
    Index across = (out.width + 16 * COLUMNS - 1) / (16 * COLUMNS);
    Index pieces = (left.width + PIECE - 1) / PIECE;
    for (Index tile = blockIdx.x; tile < down * across * pieces; tile += gridDim.x) {
        Band<4> rows = {left, tile / across % down * 64};
        Band<COLUMNS> columns = {right.transposed(), tile % across * 16 * COLUMNS};
        Index first_term = tile / (down * across) * PIECE;
        Index last_term = min(first_term + PIECE, left.width);
        Sum sums[4][COLUMNS] = {};
        rows.fetch(first_term, last_term);
        columns.fetch(first_term, last_term);
        for (Index term = first_term; term < last_term; term += SLICE) {
            rows.share(lefts);
            columns.share(rights);
            __syncthreads();
            rows.fetch(term + SLICE, last_term);
            columns.fetch(term + SLICE, last_term);
            Real parts[4][COLUMNS] = {};
#pragma unroll
            for (int k = 0; k < SLICE; k++)
                for (int i = 0; i < 4; i++)
                    for (int j = 0; j < COLUMNS; j++)
                        parts[i][j] += lefts[k][4 * own_row + i] * rights[k][COLUMNS * own_column + j];
            for (int i = 0; i < 4; i++)
                for (int j = 0; j < COLUMNS; j++) sums[i][j] += parts[i][j];
            __syncthreads();
        }
        for (int i = 0; i < 4; i++)
            for (int j = 0; j < COLUMNS; j++) {
                Index row = rows.first_row + own_row + 16 * i;
                Index column = columns.first_row + own_column + 16 * j;
                if (row < out.height && column < out.width) atomicAdd(out.at(row, column), weight * sums[i][j]);
            }
    }
}

// Stacks of block x row x column, of which blockIdx.y takes one block. Their columns are adjacent.
#define STACK(Entry, name) Entry *name, Index name##_width, Index name##_block_step, Index name##_row_step
#define OWN_BLOCK(name) {name + blockIdx.y * name##_block_step, height, name##_width, name##_row_step, 1}

KERNEL add_overlaps(STACK(const Real, left), STACK(const Real, right), Index height, double *out) {
    Matrix<const Real> own = OWN_BLOCK(left);
    double *overlaps = out + blockIdx.y * left_width * right_width;
    add_product<1>(own.transposed(), OWN_BLOCK(right), 1.0, in_c_order(overlaps, left_width, right_width));
}

KERNEL add_combination(STACK(const Real, columns), STACK(Real, out), Index height, const Real *weights) {
    const Real *own = weights + blockIdx.y * columns_width * out_width;
    add_product<1, Real>(OWN_BLOCK(columns), in_c_order(own, columns_width, out_width), 1, OWN_BLOCK(out));
}

// A row of `core_layout`, of which blockIdx.y takes one. The copies of a gathered row lie side by side.
struct Side {
    Index start, height, width, is_transposed, copies, source, target;
};

KERNEL add_core_products(const Side *layout, const Real *cores, const Real *gathered, Index count, Real *images) {
    Side side = layout[blockIdx.y];
    Matrix<const Real> core = in_c_order(cores + side.start, side.height, side.width);
    if (side.is_transposed) core = core.transposed();
    Index length = side.copies * count;
    add_product<4, Real>(core, in_c_order(gathered + side.source * count, core.width, length), 1,
                         in_c_order(images + side.target * count, core.height, length));
}

// Those of tr(R^T M R) by the cores.
KERNEL add_derivatives(const Side *layout, const Real *gathered, Index count, double *derivatives) {
    Side side = layout[blockIdx.y];
    if (side.is_transposed) return;
    Index length = side.copies * count;
    add_product<4>(in_c_order(gathered + side.target * count, side.height, length),
                   in_c_order(gathered + side.source * count, side.width, length).transposed(),
                   side.source == side.target ? 1.0 : 2.0,
                   in_c_order(derivatives + side.start, side.height, side.width));
}

// As in `GatheredRows`, with the name that orders the rows of all cores.
struct GatheredRow {
    Index start, stride, index, name, copy, partner;

    __device__ Index entry(const GatheredRow &column) const { return start + stride * column.index; }
};

// Some entries of an operator block, from the transpose of its gather. The null vectors follow the `height` others.
KERNEL block_entries(const Index *pointers, const Index *rows, const double *values, const GatheredRow *gathered,
                     Index height, const double *cores, const Index *i, const Index *j, Index count, double *out) {
    FOR_EACH(entry, count) {
        double sum = 0;
        for (Index one = pointers[i[entry]]; one < pointers[i[entry] + 1]; one++)
            for (Index other = pointers[j[entry]]; other < pointers[j[entry] + 1]; other++) {
                Index a = rows[one];
                Index b = rows[other];
                if (max(a, b) >= height)
                    sum += a == b ? values[one] * values[other] : 0;
                else if (gathered[a].partner == gathered[b].copy)
                    sum += values[one] * values[other] * cores[gathered[a].entry(gathered[b])];
            }
        out[entry] = sum;
    }
}

// The normal equations, laid out as `Components` describes.

#define SYSTEMS const Index *row_start, const int *system_column, double *flat

// Add H + H^T, where H is a multiple of the outer product of two rows of a sparse matrix.
__device__ void add_outer(SPARSE, SYSTEMS, Index first, Index second, double weight) {
    for (int one = pointers[first]; one < pointers[first + 1]; one++)
        for (int other = pointers[second]; other < pointers[second + 1]; other++) {
            int p = indices[one];
            int q = indices[other];
            double term = weight * values[one] * values[other];
            atomicAdd(flat + row_start[max(p, q)] + system_column[min(p, q)], p == q ? 2 * term : term);
        }
}

#define ADD_OUTER(...) add_outer(pointers, indices, values, row_start, system_column, flat, __VA_ARGS__)

// The sum of weight * a^T a over the rows a.
KERNEL add_row_squares(SPARSE, const double *weights, Index height, SYSTEMS) {
    FOR_EACH(row, height) {
        if (weights[row] != 0) ADD_OUTER(row, row, weights[row] / 2);
    }
}

// tr(M_p W M_q W) of the stored block whose packed rows begin at `offset`, from all entries of W.
KERNEL add_block_gram(SPARSE, Index offset, const int *rows, const int *columns, const double *weights,
                      Index count, SYSTEMS) {
    FOR_EACH(pair, count * count) {
        Index one = pair / count;
        Index other = pair % count;
        if (other > one) continue;  // The other order gives the same.
        double weight = weights[one] * weights[other] / (one == other ? 2 : 1);
        if (rows[one] != rows[other]) weight /= SQRT2;
        if (columns[one] != columns[other]) weight /= SQRT2;
        Index first = offset + packed_index(rows[one], rows[other]);
        ADD_OUTER(first, offset + packed_index(columns[one], columns[other]), weight);
    }
}

// The overlaps of a pair of copies and those of its partner. `first_product` counts those of earlier pairs.
struct Pair {
    Index first_product, own, partner, partner_count, halves;
};

// The same of operator blocks. Each overlap of a pair of copies meets each of its partner's.
KERNEL add_operator_gram(SPARSE, const GatheredRow *gathered, const Index *firsts, const Index *seconds,
                         const double *overlaps, const Pair *pairs, Index pair_count, Index products, SYSTEMS) {
    FOR_EACH(product, products) {
        Index low = 0;
        for (Index high = pair_count; high - low > 1;) {
            Index middle = (low + high) / 2;
            (pairs[middle].first_product <= product ? low : high) = middle;
        }
        Pair pair = pairs[low];
        Index ac = pair.own + (product - pair.first_product) / pair.partner_count;
        Index bd = pair.partner + (product - pair.first_product) % pair.partner_count;
        GatheredRow a = gathered[firsts[ac]];
        GatheredRow b = gathered[firsts[bd]];
        if (b.name > a.name) continue;  // The entry (b, a) serves for both.
        double weight = overlaps[ac] * overlaps[bd] * pair.halves / (a.name == b.name ? 2 : 1);
        ADD_OUTER(a.entry(b), gathered[seconds[ac]].entry(gathered[seconds[bd]]), weight);
    }
}

// The transposes of `count` matrices, each times the entries of a vector that its row of `unknowns` names.
KERNEL add_system_products(const Real *transposes, const Index *unknowns, Index count, Index width,
                           const Real *vector, Real *out) {
    const Index terms = 64;
    Index pieces = (width + terms - 1) / terms;
    FOR_EACH(place, count * pieces * width) {
        Index i = place % width;
        Index first = place / width % pieces * terms;
        Index system = place / (width * pieces);
        const Index *own = unknowns + system * width;
        Real sum = 0;
        for (Index j = first; j < min(first + terms, width); j++)
            sum += transposes[(system * width + j) * width + i] * vector[own[j]];
        atomicAdd(out + own[i], sum);
    }
}
