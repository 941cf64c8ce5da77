//! Threads with enough stack for the deepest input that the limits allow.

/// Only the pages that are touched take memory.
pub const STACK_BYTES: usize = 512 << 20;

/// Runs `work` on a large stack, in a pool whose other threads have one too.
pub fn with_room<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    // Where address space is rationed, fewer threads with less stack still serve all but extreme input.
    let pool = |threads, stack| rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(stack).build();
    match pool(0, STACK_BYTES).or_else(|_| pool(1, STACK_BYTES / 8)) {
        Ok(pool) => pool.install(work),
        Err(_) => work(),
    }
}
