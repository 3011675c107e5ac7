//! Results as CSV files.
//!
//! Invariant: a file is changed only after all of it has been read as results of a known version,
//! and loses nothing but a last row that was cut short. Columns are found by name.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use csv::StringRecord;
use indexmap::{IndexMap, IndexSet};
use serde_json::Value;

use super::row::{Row, VERSION, VERSION_COLUMN, printable};
use crate::error::Error;

/// The cells of a row that are not empty, by column, spelled as in the file.
type Cells = BTreeMap<String, String>;

/// Rows without exact repeats, with the columns that this release does not know.
#[derive(Default)]
pub struct Table {
    columns: IndexSet<String>,
    rows: IndexMap<Cells, Row>,
}

impl Table {
    pub fn read(path: &Path) -> Result<Table, Error> {
        let bytes = crate::model::read_bytes(path)?;
        Ok(Table::parse(path, &bytes)?.0)
    }

    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.rows.values()
    }

    pub fn extend(&mut self, other: Table) {
        self.columns.extend(other.columns);
        self.rows.extend(other.rows);
    }

    /// Also gives the number of bytes before a last row that was cut short, or else of all.
    fn parse(path: &Path, bytes: &[u8]) -> Result<(Table, usize), Error> {
        let is_cut_header = bytes.starts_with(VERSION_COLUMN.as_bytes())
            && encode(known_columns())[..].strip_prefix(bytes).is_some_and(|rest| !rest.is_empty());
        if bytes.is_empty() || is_cut_header {
            return Ok((Table::default(), 0));
        }
        let at = |line: u64, cause: &dyn Display| {
            Error::input(format!("{}:{line}: {cause}", path.display()))
        };
        let mut reader = csv::ReaderBuilder::new().flexible(true).from_reader(bytes);
        let header = reader.headers().cloned().unwrap_or_default();
        let columns: IndexSet<String> = header.iter().map(String::from).collect();
        let Some(version_index) = header.iter().position(|name| name == VERSION_COLUMN) else {
            return Err(Error::input(format!(
                "{} does not hold results of `pivotmc bench` (it has no column `{VERSION_COLUMN}`), \
                 and was left as it is",
                path.display()
            )));
        };
        if columns.len() < header.len() {
            return Err(at(1, &"two columns have the same name"));
        }
        let mut table = Table { columns, rows: IndexMap::new() };
        let mut records = reader.byte_records().map_while(Result::ok).peekable();
        while let Some(record) = records.next() {
            let (line, start) = record.position().map_or((0, 0), |at| (at.line(), at.byte()));
            let record = StringRecord::from_byte_record_lossy(record);
            let version = record.get(version_index).and_then(|cell| cell.parse::<u32>().ok());
            if let Some(newer) = version.filter(|&version| version > VERSION) {
                let cause = format!(
                    "these results have format version {newer}, and this release reads up to \
                     version {VERSION}; use a newer pivotmc"
                );
                return Err(at(line, &cause));
            }
            match parse_row(&header, &record) {
                Ok(row) => drop(table.rows.insert(cells(header.iter().zip(&record)), row)),
                Err(_) if records.peek().is_none() && !bytes[start as usize..].contains(&b'\n') => {
                    log::warn!("{}:{line}: the last row is cut short; ignored", path.display());
                    return Ok((table, start as usize));
                }
                Err(cause) => return Err(at(line, &cause)),
            }
        }
        Ok((table, bytes.len()))
    }

    fn line(&self, cells: &Cells) -> Vec<u8> {
        encode(self.columns.iter().map(|column| cells.get(column).map_or("", String::as_str)))
    }
}

fn parse_row(header: &StringRecord, record: &StringRecord) -> Result<Row, String> {
    if record.len() != header.len() {
        return Err(format!("the row has {} cells, and the header {}", record.len(), header.len()));
    }
    let texts: StringRecord =
        record.iter().map(|cell| printable(cell.strip_prefix('\'').unwrap_or(cell))).collect();
    let row: Row = texts.deserialize(Some(header)).map_err(|error| match error.kind() {
        csv::ErrorKind::Deserialize { err, .. } => match err.field() {
            Some(index) => format!("`{}`: {}", &header[index as usize], err.kind()),
            None => err.kind().to_string(),
        },
        _ => error.to_string(),
    })?;
    row.flaw().map_or(Ok(row), |flaw| Err(flaw.into()))
}

fn cells(pairs: impl Iterator<Item = (impl Into<String>, impl Into<String>)>) -> Cells {
    let pairs = pairs.map(|(column, cell)| (column.into(), cell.into()));
    pairs.filter(|(_, cell): &(String, String)| !cell.is_empty()).collect()
}

/// The columns of `row` in order, each with its cell.
fn spell(row: &Row) -> impl Iterator<Item = (String, String)> + use<> {
    let Ok(Value::Object(fields)) = serde_json::to_value(row) else {
        unreachable!("a row is a struct of plain values")
    };
    // A spreadsheet runs a cell that opens with one of these, unless an apostrophe comes first.
    let needs_guard = |text: &str| text.trim_start().starts_with(['=', '+', '-', '@', '\'']);
    fields.into_iter().map(move |(column, value)| match value {
        Value::Null => (column, String::new()),
        Value::String(text) if needs_guard(&text) => (column, format!("'{text}")),
        Value::String(text) => (column, text),
        number => (column, number.to_string()),
    })
}

fn known_columns() -> impl Iterator<Item = String> {
    spell(&Row::default()).map(|(column, _)| column)
}

fn encode(cells: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(vec![]);
    writer.write_record(cells).expect("memory takes any record");
    writer.into_inner().expect("memory takes any record")
}

/// A file of results that this process alone may add to.
pub struct Journal {
    path: PathBuf,
    file: File,
    pub table: Table,
}

impl Journal {
    /// Opens or creates the file, and makes it ready for another row.
    pub fn open(path: &Path) -> Result<Journal, Error> {
        let (file, bytes) = read_locked(path).map_err(|cause| cannot_write(path, cause))?;
        let (table, whole) = Table::parse(path, &bytes)?;
        let mut journal = Journal { path: path.into(), file, table };
        journal.mend(&bytes[..whole]).map_err(|cause| cannot_write(path, cause))?;
        Ok(journal)
    }

    pub fn append(&mut self, row: &Row) -> Result<(), Error> {
        let cells = cells(spell(row));
        let line = self.table.line(&cells);
        self.table.rows.insert(cells, row.clone());
        self.file.write_all(&line).map_err(|cause| cannot_write(&self.path, cause))
    }

    /// Adds the rows and columns of `other`, all or none.
    pub fn absorb(&mut self, other: Table) -> Result<(), Error> {
        self.table.extend(other);
        self.rewrite().map_err(|cause| cannot_write(&self.path, cause))
    }

    /// Cuts the file back to `whole`, and adds what it lacks: columns, a header or a line break.
    fn mend(&mut self, whole: &[u8]) -> io::Result<()> {
        let stored_columns = self.table.columns.len();
        self.table.columns.extend(known_columns());
        if !whole.is_empty() && self.table.columns.len() > stored_columns {
            return self.rewrite();
        }
        self.file.set_len(whole.len() as u64)?;
        self.file.seek(SeekFrom::End(0))?;
        match whole.last() {
            None => self.file.write_all(&encode(&self.table.columns)),
            Some(b'\n') => Ok(()),
            Some(_) => self.file.write_all(b"\n"),
        }
    }

    /// Replaces the file in one step, so that a crash leaves either the old one or the new.
    fn rewrite(&mut self) -> io::Result<()> {
        let path = self.path.canonicalize()?;
        let mut draft = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
        let mut text = encode(&self.table.columns);
        text.extend(self.table.rows.keys().flat_map(|cells| self.table.line(cells)));
        draft.write_all(&text)?;
        draft.as_file().set_permissions(self.file.metadata()?.permissions())?;
        lock(draft.as_file())?;
        self.file = draft.persist(&path)?;
        Ok(())
    }
}

fn read_locked(path: &Path) -> io::Result<(File, Vec<u8>)> {
    if path.as_os_str() == "-" || path.metadata().is_ok_and(|existing| !existing.is_file()) {
        return Err(io::Error::other("results need an ordinary file, so that they can be resumed"));
    }
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let mut file =
        File::options().read(true).write(true).create(true).truncate(false).open(path)?;
    lock(&file)?;
    let mut bytes = vec![];
    file.read_to_end(&mut bytes)?;
    Ok((file, bytes))
}

fn lock(file: &File) -> io::Result<()> {
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err(io::Error::other("another `pivotmc bench` is writing to it"))
        }
        // The file systems of some clusters have no locks.
        _ => Ok(()),
    }
}

fn cannot_write(path: &Path, cause: io::Error) -> Error {
    Error::input(format!("cannot write {}: {cause}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::row::digest;

    #[test]
    fn a_file_cut_anywhere_keeps_its_whole_rows_and_takes_more() {
        let rows = ["=1+1", "a,\"é\"", "'b", " @c"].map(|file| Row {
            pivotmc_bench: VERSION,
            file: file.into(),
            seconds: 1e-6,
            digest: digest(file.as_bytes()),
            ..Row::default()
        });
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("results.csv");
        let mut journal = Journal::open(&path).unwrap();
        rows[..3].iter().for_each(|row| journal.append(row).unwrap());
        drop(journal);
        let bytes = std::fs::read(&path).unwrap();
        for length in VERSION_COLUMN.len()..=bytes.len() {
            std::fs::write(&path, &bytes[..length]).unwrap();
            Journal::open(&path).unwrap().append(&rows[3]).unwrap();
            let ends = bytes.iter().take(length + 1).filter(|&&byte| byte == b'\n').count();
            let expected = rows[..ends.saturating_sub(1)].iter().chain(&rows[3..]);
            assert!(Table::read(&path).unwrap().rows().eq(expected), "cut at {length}");
        }
    }
}
