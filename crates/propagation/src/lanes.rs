//! Complex numbers side by side, with their real and imaginary parts apart.

use bytemuck::{cast_slice, cast_slice_mut};
use csiloop_phy::Complex32;
use pulp::Simd;

/// `N` complex numbers, laid out so that the compiler vectorises over them.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub(crate) struct Lanes<const N: usize> {
    pub re: [f32; N],
    pub im: [f32; N],
}

impl<const N: usize> Lanes<N> {
    pub const ZERO: Self = Self { re: [0.0; N], im: [0.0; N] };

    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> Complex32) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..N {
            lanes.set(lane, value(lane));
        }
        lanes
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> Complex32 {
        Complex32::new(self.re[lane], self.im[lane])
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: Complex32) {
        (self.re[lane], self.im[lane]) = (value.re, value.im);
    }

    /// It fuses no operations, and so rounds alike on every instruction set.
    #[inline(always)]
    pub fn multiply(&mut self, other: &Self) {
        for lane in 0..N {
            self.set(lane, self.get(lane) * other.get(lane));
        }
    }

    /// The `index`th run of [`WIDTH`] lanes.
    #[inline(always)]
    pub fn vector(&self, index: usize) -> Vector {
        Vector { re: self.re.as_chunks().0[index], im: self.im.as_chunks().0[index] }
    }
}

/// The lanes of the widest register.
pub(crate) const WIDTH: usize = 16;

/// What a kernel keeps in registers. Narrower instruction sets use several for each part.
pub(crate) type Vector = Lanes<WIDTH>;

impl Vector {
    #[inline(always)]
    pub fn splat(value: Complex32) -> Self {
        Self { re: [value.re; WIDTH], im: [value.im; WIDTH] }
    }

    /// `self + a·b`
    #[inline(always)]
    pub fn add_mul<S: Simd>(self, simd: S, a: Self, b: Self) -> Self {
        self.add_product::<S, false>(simd, a, b)
    }

    /// `self + a·conj(b)`
    #[inline(always)]
    pub fn add_mul_conj<S: Simd>(self, simd: S, a: Self, b: Self) -> Self {
        self.add_product::<S, true>(simd, a, b)
    }

    #[inline(always)]
    fn add_product<S: Simd, const CONJUGATE: bool>(mut self, simd: S, a: Self, b: Self) -> Self {
        let (re, im) =
            (cast_slice_mut::<_, S::f32s>(&mut self.re), cast_slice_mut::<_, S::f32s>(&mut self.im));
        for i in 0..re.len() {
            let (a_re, a_im) = (cast_slice(&a.re)[i], cast_slice(&a.im)[i]);
            let (b_re, b_im) = (cast_slice(&b.re)[i], cast_slice(&b.im)[i]);
            let (real, imaginary) =
                (simd.mul_add_e_f32s(a_re, b_re, re[i]), simd.mul_add_e_f32s(a_im, b_re, im[i]));
            (re[i], im[i]) = if CONJUGATE {
                (simd.mul_add_e_f32s(a_im, b_im, real), simd.negate_mul_add_e_f32s(a_re, b_im, imaginary))
            } else {
                (simd.negate_mul_add_e_f32s(a_im, b_im, real), simd.mul_add_e_f32s(a_re, b_im, imaginary))
            };
        }
        self
    }
}
