//! Workers for a forked process.
//!
//! A fork inherits rayon's global pool without its threads, and the pool cannot be started again. Work that is given to
//! it waits for ever. So every thread that the Python package runs work on enters through one of these functions, which
//! give it another pool in a fork, and do nothing elsewhere.

use std::cell::OnceCell;
use std::sync::OnceLock;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// The global pool belongs to the first process that asks.
fn lacks_workers() -> bool {
    static OWNER: OnceLock<u32> = OnceLock::new();
    *OWNER.get_or_init(std::process::id) != std::process::id() && rayon::current_thread_index().is_none()
}

/// The thread that brings the work may block, so there is always another.
fn builder() -> ThreadPoolBuilder {
    ThreadPoolBuilder::new().num_threads(rayon::current_num_threads().max(2))
}

/// Runs `work` where parallel iterators and `rayon::spawn` have workers. In a fork, that is another thread.
pub fn with_live_workers<T: Send>(work: impl FnOnce() -> anyhow::Result<T> + Send) -> anyhow::Result<T> {
    if lacks_workers() { builder().build()?.install(work) } else { work() }
}

/// Gives this thread workers for the rest of its life. It is for work that must stay on its thread.
///
/// Rayon never frees the queues of such a pool, so short-lived threads use [`with_live_workers`].
pub fn keep_live_workers() -> anyhow::Result<()> {
    thread_local!(static POOL: OnceCell<ThreadPool> = const { OnceCell::new() });
    if lacks_workers() {
        let pool = builder().use_current_thread().build()?;
        POOL.with(|own| drop(own.set(pool)));
    }
    Ok(())
}
