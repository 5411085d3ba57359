//! What the benchmark's registers hold. The driver has the same formula, to check what is published.

/// A float between 3 and 4 that uses its whole mantissa, as a measured value does.
pub fn value(device: usize, address: u16) -> f32 {
    (3.0 + ((device * 7919 + usize::from(address) * 613) % 9973) as f64 / 9973.0) as f32
}
