use std::alloc::{GlobalAlloc, Layout};
use std::ffi::{c_int, c_long};
use std::process::ExitCode;

use mimalloc::MiMalloc;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

/// mimalloc. Its own crate asks for an alignment each time, which doubles the cost of a larger block.
struct Allocator;

// SAFETY: every block comes from mimalloc, which aligns each to at least a word.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe extern "C" {
            safe fn mi_malloc(size: usize) -> *mut u8;
        }
        if layout.align() <= align_of::<usize>() {
            return mi_malloc(layout.size());
        }
        // SAFETY: the caller's promises are passed on, here and below.
        unsafe { MiMalloc.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        unsafe { MiMalloc.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

fn main() -> ExitCode {
    return_memory_promptly();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    spare_address_space();
    terrapace::main()
}

/// mimalloc keeps freed pages for a second, which under heavy eviction is 100 MB beyond the
/// cache's budget. The crate has no name for this option.
#[allow(unsafe_code)]
fn return_memory_promptly() {
    const PURGE_DELAY: c_int = 15;
    const MILLISECONDS: c_long = 25;
    unsafe extern "C" {
        fn mi_option_set(option: c_int, value: c_long);
    }
    // SAFETY: it takes two numbers, and no other thread exists yet.
    unsafe { mi_option_set(PURGE_DELAY, MILLISECONDS) };
}

/// Only the C libraries use glibc's allocator, yet it reserves 64 MiB for each thread. Under
/// `ulimit -v` that would be missing for tiles.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
fn spare_address_space() {
    // SAFETY: it takes two numbers, and no other thread exists yet.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
}
