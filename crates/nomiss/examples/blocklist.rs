//! Checks uploads against a blocklist of 64-bit perceptual hashes.

use nomiss::{Error, Index, Items, Metric, Search};

/// A hash that differs from a listed one in at most this many bits is blocked.
const RADIUS: f64 = 6.0;

fn hashes(all: &[u64]) -> Result<Items<'static>, Error> {
    let bytes: Vec<u8> = all.iter().flat_map(|hash| hash.to_be_bytes()).collect();
    Ok(Items::new(bytes, 64)?)
}

fn main() -> Result<(), Error> {
    let listed = hashes(&[0xffd7_9181_81c9_ffff, 0x0f0f_3c3c_f0f0_c3c3])?;
    let blocklist = Index::build(&listed, Metric::Hamming)?;

    let uploads = hashes(&[0xffd7_9181_81c9_fff0, 0x1234_5678_9abc_def0])?;
    let answer = blocklist.search(&uploads, &Search::within(RADIUS))?;

    // No hit is a proof that nothing on the list is so near.
    let are_blocked: Vec<bool> = answer.results.iter().map(|hits| !hits.is_empty()).collect();
    println!("blocked: {are_blocked:?}");
    assert_eq!(are_blocked, [true, false]);
    Ok(())
}
