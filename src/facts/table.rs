//! A table of facts, which is shown as aligned text or as JSON.

use std::fmt;

use serde_json::Value;

/// A set wraps onto further lines past this width.
const WIDEST_SET: usize = 48;

pub enum Cell {
    Empty,
    Text(String),
    Number(u64),
    Set(Vec<String>),
    /// Shown one below the other.
    Lines(Vec<String>),
    /// A node of a tree, indented by its depth.
    Node(usize, String),
}

impl From<String> for Cell {
    fn from(text: String) -> Cell {
        Cell::Text(text)
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Cell {
        Cell::Text(text.to_owned())
    }
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Cell {
        value.map_or(Cell::Empty, Into::into)
    }
}

impl Cell {
    /// A source line, of which 0 means none.
    pub fn line(line: u32) -> Cell {
        if line == 0 { Cell::Empty } else { Cell::Number(line.into()) }
    }

    fn json(&self) -> Value {
        match self {
            Cell::Empty => Value::Null,
            Cell::Text(text) | Cell::Node(_, text) => text.as_str().into(),
            Cell::Number(number) => (*number).into(),
            Cell::Set(items) | Cell::Lines(items) => items.as_slice().into(),
        }
    }

    fn lines(&self) -> Vec<String> {
        /// A deeper tree is told by its other columns.
        const DEEPEST: usize = 16;
        match self {
            Cell::Text(text) => vec![text.clone()],
            Cell::Number(number) => vec![number.to_string()],
            Cell::Node(depth, text) => vec!["  ".repeat((*depth).min(DEEPEST)) + text],
            Cell::Lines(lines) if !lines.is_empty() => lines.clone(),
            Cell::Set(items) if !items.is_empty() => wrapped(items),
            _ => vec!["-".to_owned()],
        }
    }
}

fn wrapped(items: &[String]) -> Vec<String> {
    let mut lines = vec![items[0].clone()];
    for item in &items[1..] {
        let last = lines.last_mut().expect("there is a line");
        last.push(',');
        if last.len() + item.len() < WIDEST_SET {
            last.extend([" ", item]);
        } else {
            lines.push(item.clone());
        }
    }
    lines
}

pub struct Table {
    /// Its key in JSON.
    pub name: &'static str,
    title: &'static str,
    columns: Vec<&'static str>,
    rows: Vec<Vec<Cell>>,
}

impl Table {
    pub(super) fn new(name: &'static str, title: &'static str, columns: &[&'static str]) -> Table {
        Table { name, title, columns: columns.to_vec(), rows: Vec::new() }
    }

    pub(super) fn push(&mut self, row: impl Into<Vec<Cell>>) {
        self.rows.push(row.into());
    }

    /// An object for each row, whose keys are the names of the columns.
    pub fn json(&self) -> Value {
        let keys = || self.columns.iter().map(|column| column.replace(' ', "_"));
        self.rows.iter().map(|row| Value::Object(keys().zip(row.iter().map(Cell::json)).collect())).collect()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.rows.is_empty() {
            return writeln!(out, "{}: none", self.title);
        }
        writeln!(out, "{}", self.title)?;
        let heading = self.columns.iter().map(|&column| vec![column.to_owned()]).collect();
        let body = self.rows.iter().map(|row| row.iter().map(Cell::lines).collect());
        let rows: Vec<Vec<Vec<String>>> = std::iter::once(heading).chain(body).collect();
        let width = |column: usize| rows.iter().flat_map(|row| &row[column]).map(|line| line.chars().count()).max();
        let widths: Vec<usize> = (0..self.columns.len()).filter_map(width).collect();
        for row in &rows {
            for level in 0..row.iter().map(Vec::len).max().unwrap_or(0) {
                let mut line = String::new();
                for (cell, &width) in row.iter().zip(&widths) {
                    let text = cell.get(level).map_or("", String::as_str);
                    line.extend(["  ", text, &" ".repeat(width - text.chars().count())]);
                }
                writeln!(out, "{}", line.trim_end())?;
            }
        }
        Ok(())
    }
}
