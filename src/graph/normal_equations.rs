//! The sparse normal equations `JᵀWJ δ = −JᵀWr`, and their Cholesky factor.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::perm::PermRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::supernodal::{SupernodalLltRef, SupernodeRef};
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Accum, Mat, MatMut, Par, Side};
use nalgebra::DMatrix;

use super::factor::Linearized;

/// A dense part of the equations: `hessian` and `gradient` over these columns.
#[derive(Debug, Clone)]
pub struct DenseBlock {
    pub columns: Vec<usize>,
    pub hessian: DMatrix<f64>,
    pub gradient: Vec<f64>,
}

/// The lower triangle by columns, each with its diagonal entry first.
pub struct NormalEquations {
    starts: Vec<usize>,
    rows: Vec<usize>,
    entries: Vec<f64>,
    pub gradient: Vec<f64>,
}

impl NormalEquations {
    /// Each residual is weighted by its noise and its kernel. `diagonal` is added to the Hessian.
    pub fn new(factors: &[&Linearized], blocks: &[DenseBlock], diagonal: &[f64]) -> Self {
        let size = diagonal.len();
        let mut gradient = vec![0.0; size];
        // Each factor's whitened columns in order, and for each column where it is among those.
        let (mut whitened, mut uses) = (Vec::<(usize, [f64; 6])>::new(), vec![Vec::new(); size]);
        for factor in factors {
            let (mut roots, mut errors, start) = ([0.0; 6], [0.0; 6], whitened.len());
            for (row, residual) in factor.residuals.iter().enumerate() {
                roots[row] = (residual.weight() / residual.variance).sqrt();
                errors[row] = roots[row] * residual.error;
            }
            let whiten =
                |(column, by): &(usize, [f64; 6])| (*column, std::array::from_fn(|it| by[it] * roots[it]));
            whitened.extend(factor.jacobian.iter().map(whiten));
            merge_columns(&mut whitened, start);
            for (index, (column, by)) in whitened.iter().enumerate().skip(start) {
                gradient[*column] += dot(by, &errors);
                uses[*column].push(index..whitened.len());
            }
        }
        let mut in_blocks = vec![Vec::new(); size];
        for block in blocks {
            for (index, column) in block.columns.iter().enumerate() {
                gradient[*column] += block.gradient[index];
                in_blocks[*column].push((block, index));
            }
        }
        let mut equations = Self { starts: vec![0], rows: Vec::new(), entries: Vec::new(), gradient };
        let (mut sums, mut last_used_in) = (vec![0.0; size], vec![usize::MAX; size]);
        for column in 0..size {
            let start = equations.rows.len();
            let mut add = |row: usize, entry: f64| {
                if std::mem::replace(&mut last_used_in[row], column) != column {
                    equations.rows.push(row);
                }
                sums[row] += entry;
            };
            add(column, diagonal[column]);
            for later in uses[column].iter().map(|range| &whitened[range.clone()]) {
                later.iter().for_each(|(row, by)| add(*row, dot(by, &later[0].1)));
            }
            for (block, index) in &in_blocks[column] {
                let entries = block.columns.iter().zip(block.hessian.column(*index).data.into_slice());
                entries.filter(|(row, _)| **row >= column).for_each(|(row, entry)| add(*row, *entry));
            }
            equations
                .entries
                .extend(equations.rows[start..].iter().map(|row| std::mem::take(&mut sums[*row])));
            equations.starts.push(equations.rows.len());
        }
        equations
    }

    /// Columns are eliminated in their order. `None` if the Hessian is not positive definite.
    pub fn factorize(&self) -> Option<Cholesky> {
        let size = self.gradient.len();
        let pattern =
            SymbolicSparseColMatRef::new_unsorted_checked(size, size, &self.starts, None, &self.rows);
        let options = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            ..Default::default()
        };
        // faer's own identity ordering takes only the upper triangle.
        let order = Vec::from_iter(0..size);
        let order = SymmetricOrdering::Custom(PermRef::new_checked(&order, &order, size));
        let symbolic = factorize_symbolic_cholesky(pattern, Side::Lower, order, options).ok()?;
        let mut entries = vec![0.0; symbolic.len_val()];
        let scratch = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        let (matrix, mut memory) = (SparseColMatRef::new(pattern, &self.entries), MemBuffer::new(scratch));
        let stack = MemStack::new(&mut memory);
        symbolic
            .factorize_numeric_llt(
                &mut entries,
                matrix,
                Side::Lower,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;
        Some(Cholesky { symbolic, entries })
    }
}

/// Sorts the columns from `start` on, and adds up those that are listed twice.
fn merge_columns(columns: &mut Vec<(usize, [f64; 6])>, start: usize) {
    columns[start..].sort_unstable_by_key(|(column, _)| *column);
    let mut end = start;
    for index in start..columns.len() {
        let (column, by) = columns[index];
        if end > start && columns[end - 1].0 == column {
            (0..6).for_each(|row| columns[end - 1].1[row] += by[row]);
        } else {
            columns[end] = (column, by);
            end += 1;
        }
    }
    columns.truncate(end);
}

#[inline(always)]
fn dot(first: &[f64; 6], second: &[f64; 6]) -> f64 {
    let pair = |lane: usize| {
        first[lane] * second[lane] + first[lane + 2] * second[lane + 2] + first[lane + 4] * second[lane + 4]
    };
    pair(0) + pair(1)
}

/// `L` with `L Lᵀ` the Hessian.
pub struct Cholesky {
    symbolic: SymbolicCholesky<usize>,
    entries: Vec<f64>,
}

impl Cholesky {
    /// The runs of columns of `L` that share a pattern.
    fn supernodes(&self) -> Vec<SupernodeRef<'_, usize, f64>> {
        let SymbolicCholeskyRaw::Supernodal(symbolic) = self.symbolic.raw() else { return Vec::new() };
        let factor = SupernodalLltRef::new(symbolic, &self.entries);
        (0..symbolic.n_supernodes()).map(|index| factor.supernode(index)).collect()
    }

    /// Multiplies by `L⁻¹`.
    pub fn forward(&self, mut columns: MatMut<'_, f64>) {
        for node in self.supernodes() {
            let (top, below) = node.val().split_at_row(node.val().ncols());
            solve_lower_triangular_in_place(
                top,
                columns.as_mut().subrows_mut(node.start(), top.nrows()),
                Par::Seq,
            );
            let mut product = Mat::zeros(below.nrows(), columns.ncols());
            let solved = columns.as_ref().subrows(node.start(), top.nrows());
            matmul(&mut product, Accum::Replace, below, solved, 1.0, Par::Seq);
            for column in 0..columns.ncols() {
                let entries = node.pattern().iter().zip(product.col_as_slice(column));
                entries.for_each(|(row, entry)| columns[(*row, column)] -= entry);
            }
        }
    }

    /// The step that minimises the quadratic with this gradient.
    pub fn step(&self, gradient: &[f64]) -> Vec<f64> {
        let mut step = Mat::from_fn(gradient.len(), 1, |row, _| -gradient[row]);
        self.forward(step.as_mut());
        for node in self.supernodes().into_iter().rev() {
            let (top, below) = node.val().split_at_row(node.val().ncols());
            let later = Mat::from_fn(below.nrows(), 1, |row, _| step[(node.pattern()[row], 0)]);
            let mut own = step.as_mut().subrows_mut(node.start(), top.nrows());
            matmul(own.as_mut(), Accum::Add, below.transpose(), later, -1.0, Par::Seq);
            solve_upper_triangular_in_place(top.transpose(), own, Par::Seq);
        }
        step.col_as_slice(0).to_vec()
    }

    /// The last rows and columns of `L`, from `first` on. They are the factor of those columns' marginal Hessian.
    pub fn trailing(&self, first: usize) -> Mat<f64> {
        let size = self.symbolic.nrows() - first;
        let mut block = Mat::zeros(size, size);
        for node in self.supernodes() {
            let (entries, width) = (node.val(), node.val().ncols());
            for column in first.saturating_sub(node.start())..width {
                let rows = (node.start()..node.start() + width).chain(node.pattern().iter().copied());
                for (index, row) in rows.enumerate().skip(column) {
                    block[(row - first, node.start() + column - first)] = entries[(index, column)];
                }
            }
        }
        block
    }
}
