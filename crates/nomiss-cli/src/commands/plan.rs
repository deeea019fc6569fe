//! `nomiss plan`

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use nomiss::{Error, Items, Plan, PlanRow, Search};
use nomiss_formats::{Batch, Purpose, Reader};
use plotters::prelude::*;

use crate::args::{Common, Format};
use crate::destination::cannot_write;
use crate::indexing::FileBatches;
use crate::item_args::ItemArgs;
use crate::{Usage, progress, tell};

#[derive(Args)]
pub struct PlanArgs {
    /// A file of items; - is standard input
    file: PathBuf,
    /// The radius that searches will have
    #[arg(
        long,
        value_name = "R",
        allow_hyphen_values = true,
        required_unless_present = "min_similarity"
    )]
    radius: Option<f64>,
    /// The least similarity that searches will have, in the place of a radius (cosine and dot)
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    min_similarity: Option<f64>,
    /// Write a plot to this file
    #[arg(long, value_name = "OUT")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    items: ItemArgs,
}

/// Samples rows from all over the file, each as likely as any other, in a random order.
fn sample(reader: Reader<'static>) -> Result<Items<'static>> {
    let (schema, mut random) = (*reader.schema(), fastrand::Rng::with_seed(1));
    let (most, mut kept, mut seen) = (Plan::sample_rows(&schema), Vec::<Vec<u8>>::new(), 0);
    let mut batches = FileBatches::of(reader, schema.dtype());
    while let Some(Batch { items, .. }) = batches.read()? {
        for row in schema.conform(&items).map_err(Error::from)?.rows() {
            seen += 1;
            if kept.len() < most {
                kept.push(row.into());
            } else if let Some(replaced) = kept.get_mut(random.usize(..seen)) {
                *replaced = row.into();
            }
        }
    }
    random.shuffle(&mut kept);
    Ok(Items::from_rows(&schema, kept.iter().map(Vec::as_slice)))
}

pub fn run(args: &PlanArgs, common: &Common) -> Result<()> {
    if args.items.signature.is_some() || args.items.signature_bits.is_some() {
        return Err(
            Usage("plan tries the signatures and sizes itself, so give neither".into()).into()
        );
    }
    let reader = args.items.read(&args.file, args.items.expected(), &Purpose::Build)?;
    let schema = *reader.schema();
    let sample = sample(reader)?;
    let mut search = Search::default();
    (search.radius, search.min_similarity) = (args.radius, args.min_similarity);
    let bar = progress::items("trying sizes", 0);
    let plan = Plan::measure(&schema, &sample, &search, args.items.side_info, |done, all| {
        bar.set_length(all);
        bar.set_position(done);
    })?;
    drop(bar);
    // The plot is written before the table, whose reader may close the pipe.
    args.svg.iter().try_for_each(|path| plot(&plan, path).with_context(|| cannot_write(path)))?;

    let (mut out, format) = (io::stdout().lock(), Format::or_default(common.format));
    let mut print = |cells: [&str; 5]| match format {
        Format::Table => writeln!(
            out,
            "{:<11} {:>6} {:>8} {:>9} {:>9}",
            cells[0], cells[1], cells[2], cells[3], cells[4]
        ),
        _ => writeln!(out, "{}", cells.join(if format == Format::Csv { "," } else { "\t" })),
    };
    if format == Format::Jsonl {
        plan.rows
            .iter()
            .try_for_each(|row| writeln!(io::stdout(), "{}", serde_json::json!(row)))?;
    } else {
        print(["signature", "bits", "smaller", "maybes", "ideal"])?;
        for PlanRow { signature, bits, smaller, maybes, ideal, .. } in &plan.rows {
            let ideal = ideal.map_or(String::new(), |ideal| format!("{ideal:.1e}"));
            print([
                &signature.to_string(),
                &bits.to_string(),
                &format!("{smaller:.1}"),
                &format!("{maybes:.1e}"),
                &ideal,
            ])?;
        }
    }
    tell(advice(&plan));
    Ok(())
}

fn advice(plan: &Plan) -> String {
    let sample = format!(
        "Of {} sampled pairs, a share of {:.1e} is within the radius.",
        plan.pairs, plan.matches
    );
    match plan.recommended() {
        Some(PlanRow { signature, bits, smaller, .. }) => format!(
            "{sample}\nRecommended: --signature {signature} --signature-bits {bits}, which is {smaller:.1} times \
             smaller than an item. It is the smallest that leaves at most 1 in 1,000 other pairs as a maybe."
        ),
        None if plan.is_too_small() => {
            format!("{sample}\nThat is too few pairs to recommend a size.")
        }
        None => format!(
            "{sample}\nThis radius is too wide for any small signature: each leaves over 1 in 1,000 other pairs \
             as a maybe. Keep the default signature, or narrow the radius."
        ),
    }
}

fn plot(plan: &Plan, path: &std::path::Path) -> Result<()> {
    let area = SVGBackend::new(path, (720, 440)).into_drawing_area();
    area.fill(&WHITE)?;
    let (most, floor) = (plan.rows.last().map_or(0, |row| row.bits), 0.5 / plan.pairs as f64);
    let mut chart = ChartBuilder::on(&area)
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(64)
        .build_cartesian_2d(0.0..1.05 * most as f64, (floor..1.5).log_scale())?;
    chart
        .configure_mesh()
        .max_light_lines(1)
        .x_label_formatter(&|bits| format!("{bits:.0}"))
        .x_desc("bits in a signature")
        .y_desc("share of maybes")
        .y_label_formatter(&|share| format!("{share:.0e}"))
        .draw()?;
    let measured: fn(&PlanRow) -> Option<f64> = |row| Some(row.maybes);
    for (name, colour, share) in
        [("measured", BLUE, measured), ("ideal, for random data", BLACK, |row| row.ideal)]
    {
        let points =
            plan.rows.iter().filter_map(|row| Some((row.bits as f64, share(row)?.max(floor))));
        let line =
            chart.draw_series(LineSeries::new(points, colour.stroke_width(2)).point_size(3))?;
        line.label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2)));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .background_style(WHITE)
        .border_style(BLACK)
        .draw()?;
    Ok(area.present()?)
}
