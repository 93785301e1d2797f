/// Why a measurement has no figures.
pub(super) type BenchError = Box<dyn std::error::Error + Send + Sync>;
