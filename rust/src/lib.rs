//! Midden's malloc as a global allocator.
//!
//! ```
//! #[global_allocator]
//! static ALLOCATOR: midden::Midden = midden::Midden;
//!
//! let buffer = std::vec![0u8; 1 << 20];
//! assert!(midden::stats().live_bytes >= buffer.len() as u64);
//! ```
//!
//! The library replaces `malloc` for the whole program, so its C libraries share one heap with Rust,
//! and `midden check` and `midden profile` see both.
#![no_std]
#![deny(missing_docs)]

use core::alloc::{GlobalAlloc, Layout};
use core::{mem, ptr};

extern "C" {
    fn malloc(size: usize) -> *mut u8;
    fn calloc(count: usize, size: usize) -> *mut u8;
    fn realloc(block: *mut u8, size: usize) -> *mut u8;
    fn memalign(alignment: usize, size: usize) -> *mut u8;
    fn free(block: *mut u8);
    fn midden_malloc_get_stats(stats: *mut Stats, size: usize);
    fn midden_malloc_purge();
    fn midden_malloc_set_hard_limit(bytes: usize);
}

/// The allocator, for `#[global_allocator]`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Midden;

/// C promises malloc's alignment only to a block that is large enough to need it, and `midden check`
/// can give a smaller or odd one no more.
fn malloc_aligns(size: usize, alignment: usize) -> bool {
    alignment <= 16 && size & (alignment - 1) == 0
}

// SAFETY: each function gives null, or a block of the layout that stays until it is freed.
unsafe impl GlobalAlloc for Midden {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if malloc_aligns(layout.size(), layout.align()) {
            malloc(layout.size())
        } else {
            memalign(layout.align(), layout.size())
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if malloc_aligns(layout.size(), layout.align()) {
            return calloc(1, layout.size());
        }
        let block = self.alloc(layout);
        if !block.is_null() {
            ptr::write_bytes(block, 0, layout.size());
        }
        block
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if malloc_aligns(layout.size() | size, layout.align()) {
            return realloc(block, size);
        }
        let moved = memalign(layout.align(), size);
        if !moved.is_null() {
            ptr::copy_nonoverlapping(block, moved, layout.size().min(size));
            free(block);
        }
        moved
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, _layout: Layout) {
        free(block);
    }
}

/// As `struct midden_malloc_stats` of `<midden/malloc.h>`.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
#[repr(C)]
pub struct Stats {
    /// In blocks that the program has, by their usable sizes.
    pub live_bytes: u64,
    /// Free, and not given back to the kernel.
    pub dirty_bytes: u64,
    /// In the allocator's own tables.
    pub metadata_bytes: u64,
    /// Live, dirty and metadata.
    pub resident_bytes: u64,
    /// Free and still mapped, but costing no memory.
    pub returned_bytes: u64,
    /// Resident and returned.
    pub mapped_bytes: u64,
    /// Dirty, and in threads' caches.
    pub cached_bytes: u64,
    /// In pages among blocks, unless returned: what the limit applies to.
    pub in_use_bytes: u64,
    /// The most that has been in use.
    pub peak_in_use_bytes: u64,
    /// Requests that got no memory.
    pub failures: u64,
}

/// The statistics of the whole process. It allocates nothing, and never walks the heap.
pub fn stats() -> Stats {
    let mut stats = Stats::default();
    // SAFETY: it writes no more than the size that it is given.
    unsafe { midden_malloc_get_stats(&mut stats, mem::size_of::<Stats>()) };
    stats
}

/// Gives all free memory back to the kernel now.
pub fn purge() {
    // SAFETY: any thread may call it at any time.
    unsafe { midden_malloc_purge() }
}

/// Makes allocations fail that would take `in_use_bytes` past the limit. Rust then aborts, unless the
/// call was one such as `try_reserve`.
pub fn set_hard_limit(bytes: Option<usize>) {
    // SAFETY: any thread may call it at any time.
    unsafe { midden_malloc_set_hard_limit(bytes.map_or(0, |bytes| bytes.max(1))) }
}
