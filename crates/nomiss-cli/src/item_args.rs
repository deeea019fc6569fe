//! The flags that say how to read and index a file of items.

use std::path::Path;

use clap::Args;
use clap::builder::BoolishValueParser;
use nomiss::{
    Alphabet, Basis, BitOrder, BuildOptions, Dtype, Index, Kind, Metric, Schema, SideInfo,
    Signature,
};
use nomiss_formats::{
    Decimal, Dialect, Encoding, Expected, Purpose, ReadError, Reader, SignedBytes,
};
use strum::VariantNames;

use crate::choices::named;
use crate::tell;

/// How to index a file of items.
#[derive(Args)]
#[command(next_help_heading = "Options for a file of items")]
pub struct ItemArgs {
    /// How to measure distance [default: l2 for vectors, hamming for bits and sequences]
    #[arg(long, value_parser = named::<Metric>(Metric::VARIANTS))]
    pub metric: Option<Metric>,
    /// What a search scans [default: head for vectors, packed for bits and sequences, type-hash for
    /// blobs]
    #[arg(long, value_parser = named::<Signature>(Signature::VARIANTS))]
    pub signature: Option<Signature>,
    /// The most bits in a signature, side information included
    #[arg(long, value_name = "N")]
    pub signature_bits: Option<usize>,
    /// What trellis stores beside its code [default: distortion]
    #[arg(long, value_parser = named::<SideInfo>(SideInfo::VARIANTS))]
    pub side_info: Option<SideInfo>,
    /// The basis of spectral [default: dft]
    #[arg(long, value_parser = named::<Basis>(Basis::VARIANTS))]
    pub basis: Option<Basis>,
    /// How many of each item's largest coefficients spectral keeps [default: 16]
    #[arg(long, value_name = "K")]
    pub coefficients: Option<usize>,
    /// Have spectral keep this share of each item's energy, such as 0.95, in the place of a count
    #[arg(long, value_name = "SHARE")]
    pub energy: Option<f64>,
    /// How many projections sketch keeps [default: 128]
    #[arg(long, value_name = "R")]
    pub sketch_rows: Option<usize>,
    /// Seeds the signs of sketch, and the start of cluster [default: 0]
    #[arg(long, value_name = "S")]
    pub seed: Option<u64>,
    /// Measure between series that are moved to a mean of 0 and scaled to a deviation of 1
    #[arg(long)]
    pub z_normalize: bool,
    /// dna, iupac, protein, or the symbols themselves [default: what the first file holds]
    #[arg(long, value_name = "NAME")]
    pub alphabet: Option<Alphabet>,
    /// How to store vectors [default: as precisely as the file does]
    #[arg(long, value_parser = named::<Dtype>(&["f32", "f64"]))]
    pub dtype: Option<Dtype>,
    /// The kind of the items, where the file leaves it open
    #[arg(long, value_parser = named::<Kind>(Kind::VARIANTS))]
    pub kind: Option<Kind>,
    /// The length of an item, such as a width in bits that is not a multiple of 8
    #[arg(long, value_name = "N")]
    pub length: Option<usize>,
    /// Read a file as one blob, not one in each line [default: if the index was built so]
    #[arg(long)]
    pub whole_files: bool,
    /// Which bits of a last byte are padding [default: lowest-first for FPS, else highest-first]
    #[arg(long, value_name = "ORDER", value_parser = named::<BitOrder>(BitOrder::VARIANTS))]
    pub bit_order: Option<BitOrder>,
    /// Leave out bad rows and count them, instead of stopping at the first
    #[arg(long)]
    pub skip_bad: bool,
    #[command(flatten)]
    pub table: TableArgs,
}

impl ItemArgs {
    pub fn build_options(&self) -> BuildOptions {
        let mut options = BuildOptions::default();
        (options.signature, options.signature_bits) = (self.signature, self.signature_bits);
        (options.side_info, options.basis) = (self.side_info, self.basis);
        (options.coefficients, options.energy) = (self.coefficients, self.energy);
        options.sketch_rows = self.sketch_rows;
        // With another signature, the seed may be meant for a clustering.
        options.seed = self.seed.filter(|_| self.signature == Some(Signature::Sketch));
        options
    }

    pub fn expected(&self) -> Expected {
        let Self {
            kind, metric, length, dtype, alphabet, bit_order, whole_files, z_normalize, ..
        } = *self;
        Expected { kind, metric, length, dtype, alphabet, bit_order, whole_files, z_normalize }
    }

    /// Opens a file of items, and prints the notes on how it is read.
    pub fn read(
        &self,
        path: &Path,
        expected: Expected,
        purpose: &Purpose,
    ) -> Result<Reader<'static>, ReadError> {
        self.read_as(path, expected, &self.table.dialect(), purpose)
    }

    /// Opens a file of queries for an index, and prints the notes on how it is read.
    pub fn read_queries(
        &self,
        path: &Path,
        own: &QueryArgs,
        index: &Index,
    ) -> Result<Reader<'static>, ReadError> {
        let dialect = own.dialect().inheriting(self.table.dialect());
        let purpose = Purpose::Query(index.conventions().unwrap_or_default());
        self.read_as(path, self.expected_by(&index.schema()), &dialect, &purpose)
    }

    fn read_as(
        &self,
        path: &Path,
        expected: Expected,
        dialect: &Dialect,
        purpose: &Purpose,
    ) -> Result<Reader<'static>, ReadError> {
        let reader = Reader::open_for(path, expected, dialect, purpose)?;
        tell_remarks(&reader);
        Ok(reader.skip_bad(self.skip_bad))
    }

    /// What to expect of a file that goes with an index of this schema.
    pub fn expected_by(&self, schema: &Schema) -> Expected {
        Expected { whole_files: self.whole_files || schema.whole_files(), ..schema.into() }
    }
}

/// The flags that say how to read a table.
#[derive(Args)]
#[command(next_help_heading = "Options for a table, whose columns go by name or by number from 1")]
pub struct TableArgs {
    /// The column of ids, or none to number the items [default: one named id, or an unnamed first
    /// one]
    #[arg(long, value_name = "COLUMN")]
    id_column: Option<String>,
    /// The columns of the item, also as FIRST:LAST, or an archive's array [default: by their
    /// contents]
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',')]
    value_column: Vec<String>,
    /// Columns of numbers that are fields, and no part of the item
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',')]
    label_column: Vec<String>,
    /// What lies between cells: one character, tab or space [default: by the contents]
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// The decimal mark in numbers [default: by the contents]
    #[arg(long, value_name = "point|comma")]
    decimal: Option<Decimal>,
    /// Whether the first row names the columns [default: by the contents]
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,
    /// The encoding of text without a byte-order mark [default: UTF-8, or else windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// Whether a line that starts with # is a comment [default: unless it reads as a whole row]
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    comments: Option<bool>,
    /// Digits are 64-bit hashes in decimal, and not hex
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "yes")]
    integers: Option<bool>,
    /// What packed bits in signed bytes are: the byte less 128, or the same bits [default: offset]
    #[arg(long, value_name = "offset|twos-complement")]
    signed_bytes: Option<SignedBytes>,
}

/// The flags of [`TableArgs`], for the queries alone.
#[derive(Args)]
#[command(
    next_help_heading = "Options for a table of queries, in the place of those above where they differ"
)]
pub struct QueryArgs {
    /// As --id-column
    #[arg(long, value_name = "COLUMN")]
    query_id_column: Option<String>,
    /// As --value-column
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',')]
    query_value_column: Vec<String>,
    /// As --label-column
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',')]
    query_label_column: Vec<String>,
    /// As --delimiter
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    query_delimiter: Option<u8>,
    /// As --decimal
    #[arg(long, value_name = "point|comma")]
    query_decimal: Option<Decimal>,
    /// As --header
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    query_header: Option<bool>,
    /// As --encoding
    #[arg(long, value_name = "NAME")]
    query_encoding: Option<Encoding>,
    /// As --comments
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    query_comments: Option<bool>,
    /// As --integers
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "yes")]
    query_integers: Option<bool>,
    /// As --signed-bytes
    #[arg(long, value_name = "offset|twos-complement")]
    query_signed_bytes: Option<SignedBytes>,
}

impl QueryArgs {
    fn dialect(&self) -> Dialect {
        let table = TableArgs {
            id_column: self.query_id_column.clone(),
            value_column: self.query_value_column.clone(),
            label_column: self.query_label_column.clone(),
            delimiter: self.query_delimiter,
            decimal: self.query_decimal,
            header: self.query_header,
            encoding: self.query_encoding,
            comments: self.query_comments,
            integers: self.query_integers,
            signed_bytes: self.query_signed_bytes,
        };
        table.dialect()
    }
}

impl TableArgs {
    pub fn dialect(&self) -> Dialect {
        let mut dialect = Dialect::default();
        dialect.id_column.clone_from(&self.id_column);
        (dialect.value_columns, dialect.label_columns) =
            (self.value_column.clone(), self.label_column.clone());
        (dialect.delimiter, dialect.decimal) = (self.delimiter, self.decimal);
        (dialect.header, dialect.encoding) = (self.header, self.encoding);
        (dialect.comments, dialect.integers) = (self.comments, self.integers);
        dialect.signed_bytes = self.signed_bytes;
        dialect
    }
}

fn delimiter(name: &str) -> Result<u8, &'static str> {
    match name.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        &[one] if one != b'"' => Ok(one),
        _ => Err("give one ASCII character other than a quote, or tab or space"),
    }
}

/// Prints what a reader has decided, guessed or left out since it was last asked.
pub fn tell_remarks(reader: &Reader) {
    tell_notes(reader.name(), reader.take_notes());
    tell_warnings(reader.name(), reader.take_warnings());
}

pub fn tell_warnings(file: &str, warnings: Vec<String>) {
    warnings.iter().for_each(|warning| tell(format_args!("warning: {file}: {warning}")));
}

pub fn tell_notes(file: &str, notes: Vec<String>) {
    notes.iter().for_each(|note| tell(format_args!("note: {file}: {note}")));
}
