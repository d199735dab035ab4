use std::collections::{BTreeMap, HashMap};
use std::{sync::mpsc, thread};

fn main() {
    let (sender, receiver) = mpsc::channel();
    for seed in 1..5u64 {
        let sender = sender.clone();
        thread::spawn(move || {
            let squares: HashMap<_, _> = (0..4000).map(|i| (format!("k{}", i * seed), i * i)).collect();
            sender.send(squares).unwrap();
        });
    }
    drop(sender);
    let mut totals = BTreeMap::new();
    for (key, value) in receiver.iter().flatten() {
        *totals.entry(key).or_insert(0u64) += value;
    }
    println!("{} {}", totals.len(), totals.values().sum::<u64>());
}
