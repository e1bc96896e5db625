//! The inverse B of a Gram matrix with ridges, kept as its lower triangle, row by row.

use super::lanes::{Complex, Real};

#[inline(always)]
pub(super) fn inner(a: &[Complex], b: &[Complex]) -> Complex {
    let mut sum = Complex::default();
    for (&a, &b) in a.iter().zip(b) {
        sum = sum.add_mul_conj(a, b);
    }
    sum
}

/// Where a row starts in a lower triangle with its diagonal.
#[inline(always)]
pub(super) fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

/// Extends the lower triangle of B by a layer with these inner products, this energy and this ridge.
/// `solved` is scratch.
#[inline(always)]
pub(super) fn border(
    inverse: &mut Vec<Complex>,
    products: &[Complex],
    energy: Real,
    ridge: Real,
    solved: &mut Vec<Complex>,
) {
    solved.clear();
    for (i, &product) in products.iter().enumerate() {
        let (row, mut sum) = (&inverse[row_start(i)..][..=i], Complex::default());
        for ((&entry, &other), earlier) in row.iter().zip(products).zip(solved.iter_mut()) {
            sum = sum.add_mul(entry, other);
            *earlier = earlier.add_mul_conj(product, entry);
        }
        solved.push(sum.add_mul(row[i], product));
    }
    let zero = Real::default();
    let corner = Real::splat(1.0) / ((energy - inner(solved, products).re).max(zero) + ridge);
    for (i, own) in solved.iter().enumerate() {
        let own = own.scale(corner);
        for (entry, &other) in inverse[row_start(i)..][..=i].iter_mut().zip(solved.iter()) {
            *entry = entry.add_mul_conj(own, other);
        }
    }
    for own in solved.iter() {
        inverse.push(Complex { re: zero - own.re * corner, im: own.im * corner });
    }
    inverse.push(Complex { re: corner, im: zero });
}

/// `sums[k] = Σ weights[j]·|Bₖⱼ|²` over all j but k.
#[inline(always)]
pub(super) fn weigh_others(inverse: &[Complex], weights: &[Real], sums: &mut Vec<Real>) {
    sums.clear();
    for (k, &own) in weights.iter().enumerate() {
        let mut sum = Real::default();
        for ((entry, &weight), earlier) in inverse[row_start(k)..].iter().zip(weights).zip(sums.iter_mut()) {
            let size = entry.norm_sqr();
            (sum, *earlier) = (sum + weight * size, *earlier + own * size);
        }
        sums.push(sum);
    }
}
