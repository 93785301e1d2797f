//! The probability distributions of a scenario.

use std::f64::consts::TAU;

use fastrand::Rng;

/// A distribution of durations, in seconds.
#[derive(Clone, Copy, Debug)]
pub(super) enum Distribution {
    Fixed(f64),
    Exponential { mean: f64 },
    Uniform { least: f64, most: f64 },
    Triangular { least: f64, likeliest: f64, most: f64 },
    LogNormal { mean: f64, deviation: f64 },
}

/// A weighted choice. Each option is stored with the cumulative weight up to it. It is never empty.
#[derive(Clone)]
pub(super) struct Weighted<T>(Vec<(T, f64)>);

impl Distribution {
    pub fn sample(self, rng: &mut Rng) -> f64 {
        let mut unit_exponential = || -(1.0 - rng.f64()).ln();
        match self {
            Self::Fixed(length) => length,
            Self::Exponential { mean } => mean * unit_exponential(),
            Self::Uniform { least, most } => least + (most - least) * rng.f64(),
            Self::Triangular { least, likeliest, most } => {
                let share = rng.f64();
                let range = most - least;
                match share * range < likeliest - least {
                    true => least + (share * range * (likeliest - least)).sqrt(),
                    false => most - ((1.0 - share) * range * (most - likeliest)).sqrt(),
                }
            }
            Self::LogNormal { mean, deviation } => {
                let variance = (deviation / mean).powi(2).ln_1p();
                // Box and Muller's transform.
                let normal = (2.0 * unit_exponential()).sqrt() * (TAU * rng.f64()).cos();
                mean * (variance.sqrt() * normal - variance / 2.0).exp()
            }
        }
    }
}

impl<T> Weighted<T> {
    /// `None` if no option has any weight.
    pub fn new(options: impl IntoIterator<Item = (T, f64)>) -> Option<Self> {
        let mut total = 0.0;
        let possible = options.into_iter().filter(|(_, weight)| *weight > 0.0);
        let summed = possible.map(|(option, weight)| {
            total += weight;
            (option, total)
        });
        Some(Self(summed.collect())).filter(|weighted| !weighted.0.is_empty())
    }

    pub fn sample(&self, rng: &mut Rng) -> &T {
        let last = self.0.len() - 1;
        let point = rng.f64() * self.0[last].1;
        &self.0[self.0.partition_point(|(_, sum)| *sum <= point).min(last)].0
    }
}
