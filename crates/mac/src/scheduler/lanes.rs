//! Numbers on the few subcarriers that the scheduler samples, one in each SIMD lane.
//!
//! The compiler vectorises these loops. None is fused or reordered, so every instruction set rounds alike.

use std::ops::{Add, Div, Mul, Sub};

pub(super) const LANES: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub(super) struct Real(pub [f32; LANES]);

macro_rules! lanewise {
    ($first:ident, $second:ident => $value:expr) => {{
        let mut out = $first;
        for lane in 0..LANES {
            let ($first, $second) = ($first.0[lane], $second.0[lane]);
            out.0[lane] = $value;
        }
        out
    }};
}

macro_rules! operators {
    ($($name:ident $method:ident $sign:tt),*) => {$(
        impl $name for Real {
            type Output = Self;

            #[inline(always)]
            fn $method(self, b: Self) -> Self {
                let a = self;
                lanewise!(a, b => a $sign b)
            }
        }
    )*};
}
operators!(Add add +, Sub sub -, Mul mul *, Div div /);

impl Real {
    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        Self([value; LANES])
    }

    /// Gives `b` in place of NaN.
    #[inline(always)]
    pub fn max(self, b: Self) -> Self {
        let a = self;
        lanewise!(a, b => if a > b { a } else { b })
    }

    #[inline(always)]
    pub fn min(self, b: Self) -> Self {
        let a = self;
        lanewise!(a, b => if a < b { a } else { b })
    }

    /// log₂(1 + x) for x ≥ 0, within 0.2 % of it, also where x is tiny.
    #[inline(always)]
    pub fn log2_1p(mut self) -> Self {
        for x in &mut self.0 {
            // 1 + x = 2^exponent·(1 + rest), and ln(1 + rest) = 2·artanh(t).
            let bits = (1.0 + *x).to_bits();
            let exponent = (bits >> 23) as i32 - 127;
            let rest =
                if exponent == 0 { *x } else { f32::from_bits(bits & 0x007f_ffff | 0x3f80_0000) - 1.0 };
            let t = rest / (2.0 + rest);
            *x = exponent as f32 + t * (2.0 + t * t * (2.0 / 3.0 + t * t * 0.4)) * std::f32::consts::LOG2_E;
        }
        self
    }

    #[inline(always)]
    pub fn mean(self) -> f32 {
        let [a, b, c, d, e, f, g, h] = self.0;
        (((a + e) + (c + g)) + ((b + f) + (d + h))) / LANES as f32
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Complex {
    pub re: Real,
    pub im: Real,
}

impl Complex {
    /// `self + a·b`
    #[inline(always)]
    pub fn add_mul(self, a: Self, b: Self) -> Self {
        Self { re: self.re + (a.re * b.re - a.im * b.im), im: self.im + (a.re * b.im + a.im * b.re) }
    }

    /// `self + a·conj(b)`
    #[inline(always)]
    pub fn add_mul_conj(self, a: Self, b: Self) -> Self {
        Self { re: self.re + (a.re * b.re + a.im * b.im), im: self.im + (a.im * b.re - a.re * b.im) }
    }

    #[inline(always)]
    pub fn scale(self, factor: Real) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> Real {
        self.re * self.re + self.im * self.im
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logarithm_follows_the_one_in_f64() {
        for x in (-3000..3000).map(|step| 1.01_f32.powi(step)) {
            let exact = f64::from(x).ln_1p() / 2_f64.ln();
            assert!((f64::from(Real::splat(x).log2_1p().mean()) / exact - 1.0).abs() < 0.002, "{x}");
        }
    }
}
