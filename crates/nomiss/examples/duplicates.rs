//! Drops the near-duplicates among some embeddings.

use nomiss::{Error, Index, Items, Keep, Metric, Search};

fn main() -> Result<(), Error> {
    let embeddings = [[0.9_f32, 0.1, 0.0], [0.0, 1.0, 0.2], [1.8, 0.21, 0.01], [0.1, 0.0, 1.0]];
    let index = Index::build(&Items::new(embeddings.concat(), 3)?, Metric::Cosine)?;

    let found = index.dedup(&Search::similar(0.99), &Keep::First, |_| ())?;
    for duplicate in &found.duplicates {
        println!("{} is a duplicate of {}", duplicate.id, duplicate.duplicate_of);
    }
    index.delete_duplicates(&found)?;
    assert!(index.contains("0")? && !index.contains("2")?);
    Ok(())
}
