//! Builds an index on disk with ids and fields, opens it again, and searches under a filter.

use nomiss::{BuildOptions, Builder, Dtype, Filter, Index, Items, Label, Metric, Schema, Search};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("articles");

    let schema = Schema::new(Metric::L2, 2, Dtype::F32)?;
    let mut builder = Builder::create(&path, schema, BuildOptions::default())?;
    let labels = [
        Label::new("old").with("year", 2015).with_list("tags", ["rust"]),
        Label::new("new").with("year", 2024).with_list("tags", ["rust", "simd"]),
    ];
    builder.push_labelled(&Items::new(vec![0.0_f32, 1.0, 3.0, 4.0], 2)?, &labels)?;
    builder.finish()?;

    // The filter holds inside the scan, so the nearer item takes no place among the k.
    let search = Search::nearest(1).filtered(Filter::parse(["year>=2020", "tags=rust"])?);
    let answer = Index::open(&path)?.search(&Items::new(vec![0.0_f32, 0.0], 2)?, &search)?;
    let nearest = &answer.results[0][0];
    println!("{} at {:?}", nearest.id, nearest.distance);
    assert_eq!(nearest.id, "new".into());
    Ok(())
}
