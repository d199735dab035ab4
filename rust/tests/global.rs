use std::alloc::{GlobalAlloc, Layout};
use std::{slice, thread};

#[global_allocator]
static ALLOCATOR: midden::Midden = midden::Midden;

const MIB: usize = 1 << 20;

fn every_layout_is_honoured() {
    let sizes = [1, 8, 24, 100, 4096, 70_000];
    for alignment in (0..18).map(|shift| 1 << shift) {
        for (&size, &new_size) in sizes.iter().zip(sizes.iter().cycle().skip(2)) {
            let layout = |size| Layout::from_size_align(size, alignment).unwrap();
            unsafe {
                let block = ALLOCATOR.alloc_zeroed(layout(size));
                let bytes = slice::from_raw_parts_mut(block, size);
                assert!(block as usize % alignment == 0 && bytes.iter().all(|&byte| byte == 0));
                bytes.fill(7);
                let block = ALLOCATOR.realloc(block, layout(size), new_size);
                let kept = slice::from_raw_parts(block, size.min(new_size));
                assert!(block as usize % alignment == 0 && kept.iter().all(|&byte| byte == 7));
                ALLOCATOR.dealloc(block, layout(new_size));
            }
        }
    }
}

fn statistics_follow_the_program() {
    let before = midden::stats().live_bytes;
    let words = thread::spawn(|| vec!["x".repeat(1024); 8192])
        .join()
        .unwrap();
    assert!(midden::stats().live_bytes >= before + 8 * MIB as u64);
    drop(words);
    midden::purge();
    assert!(midden::stats().in_use_bytes < before + 2 * MIB as u64);
}

fn the_limit_fails_a_reservation() {
    midden::set_hard_limit(Some(16 * MIB));
    assert!(Vec::<u8>::new().try_reserve(32 * MIB).is_err());
    assert_eq!(midden::stats().failures, 1);
    midden::set_hard_limit(None);
    assert!(Vec::<u8>::new().try_reserve(32 * MIB).is_ok());
}

// One test, since the statistics and the limit are the whole process's.
#[test]
fn midden_is_the_allocator() {
    every_layout_is_honoured();
    statistics_follow_the_program();
    the_limit_fails_a_reservation();
}
