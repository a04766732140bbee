//! Asks the processor for memory before it is needed.
//!
//! Nodes are seldom in the processor's cache, and a search through one is a chain of loads that
//! each wait for the last. Asking for the lines together makes those waits overlap.

const LINE_BYTES: usize = 64;

/// Starts loading the line that holds `value`.
#[inline]
pub fn line<T: ?Sized>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect that a program can observe, and every x86-64 processor has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(
            std::ptr::from_ref(value).cast(),
        );
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

#[inline]
pub fn all<T>(values: &[T]) {
    values.chunks((LINE_BYTES / size_of::<T>()).max(1)).for_each(line);
}
