//! The unfinished files of a process that was killed.

use crate::harness::{Folder, within};
use crate::records::CELL;

fn parts(folder: &Folder, inner: &str) -> usize {
    let entries = std::fs::read_dir(folder.path(inner)).unwrap();
    entries
        .filter(|entry| entry.as_ref().unwrap().path().extension().is_some_and(|end| end == "part"))
        .count()
}

#[test]
fn the_next_writer_removes_a_dead_ones_file_and_spares_a_live_ones() {
    let folder = Folder::new();
    let slow = folder
        .start(&format!("run {CELL} --blocks 100 --pace realtime --block-ms 5000 --save-estimates e.npy"));
    within(60, "the file is begun", || (parts(&folder, "") == 1).then_some(()));
    folder.json("pilots --slots 2 --out s.npy");
    assert_eq!(parts(&folder, ""), 1);
    drop(slow);
    assert_eq!(parts(&folder, ""), 1);
    folder.json("pilots --slots 2 --out s.npy");
    assert_eq!(parts(&folder, ""), 0);
}

#[test]
fn a_folder_of_results_is_cleared_of_them_and_of_nothing_else() {
    let folder = Folder::new();
    std::fs::create_dir_all(folder.path("out/runs")).unwrap();
    let sweep = format!("sweep {CELL} --blocks 1 --vary snr_db=10 --out out");
    let run = format!("run {CELL} --blocks 1 --out out");
    for (command, inner) in [(&*sweep, "out"), (&sweep, "out/runs"), (&run, "out"), ("report out", "out")] {
        for name in [".csiloop-0123456789abcdef.part", "download.part"] {
            std::fs::write(folder.path(inner).join(name), "half").unwrap();
        }
        folder.json(command);
        assert!(parts(&folder, inner) == 1 && folder.path(inner).join("download.part").exists(), "{command}");
    }
}
