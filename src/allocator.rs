//! The memory allocator.

use std::ffi::{c_int, c_long};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay` in mimalloc.h, which the crate does not export.
const PURGE_DELAY: c_int = 15;

// SAFETY: this is the signature in mimalloc.h, and the function checks its arguments.
#[allow(unsafe_code)]
unsafe extern "C" {
    safe fn mi_option_set_default(option: c_int, value: c_long);
}

/// Returns freed memory to the system after 10 s instead of 1 s. Loading frees and takes the same
/// large buffers again and again, and having the kernel clear them each time costs it a sixth of its time.
pub(crate) fn keep_freed_memory() {
    mi_option_set_default(PURGE_DELAY, 10_000);
}
