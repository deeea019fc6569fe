//! Groups the near-duplicates among some embeddings.

use nomiss::{Error, Id, Index, Items, Metric, Search};

fn main() -> Result<(), Error> {
    let embeddings = [[0.9_f32, 0.1, 0.0], [0.0, 1.0, 0.2], [1.8, 0.21, 0.01], [0.1, 0.0, 1.0]];
    let index = Index::build(&Items::new(embeddings.concat(), 3)?, Metric::Cosine)?;

    let groups = index.groups(&Search::similar(0.99), |_| ())?.groups;
    println!("{groups:?}");
    assert_eq!(groups, [["0", "2"].map(Id::from)]);
    Ok(())
}
