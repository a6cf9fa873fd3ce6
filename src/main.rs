use std::ffi::{c_int, c_long};
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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
