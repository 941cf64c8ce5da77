//! Draws a directed graph in SVG, in rows from the top down.

use super::escaped;

/// In pixels.
const LETTER: f64 = 7.3;
const HEIGHT: f64 = 26.0;
const PITCH: f64 = 54.0;
const GAP: f64 = 14.0;
/// A longer row is wrapped.
const WIDEST: f64 = 760.0;
const LONGEST_LABEL: usize = 28;

pub struct Shape {
    pub rank: usize,
    pub label: String,
    pub tooltip: String,
    /// Attributes of its element, which must be escaped already.
    pub attributes: String,
}

#[derive(Default)]
pub struct Diagram {
    pub shapes: Vec<Shape>,
    /// From, to, and a class of the style sheet.
    pub arrows: Vec<(usize, usize, &'static str)>,
}

impl Shape {
    fn text(&self) -> String {
        let cut = self.label.char_indices().nth(LONGEST_LABEL).map(|(end, _)| format!("{}…", &self.label[..end]));
        cut.unwrap_or_else(|| self.label.clone())
    }

    fn width(&self) -> f64 {
        self.text().chars().count() as f64 * LETTER + 16.0
    }
}

impl Diagram {
    /// The middle of each shape's top edge. A shape goes below the mean of those that point at it.
    fn layout(&self) -> Vec<(f64, f64)> {
        let mut places = vec![(0.0, 0.0); self.shapes.len()];
        let mut order: Vec<usize> = (0..self.shapes.len()).collect();
        order.sort_by_key(|&shape| self.shapes[shape].rank);
        let mut top = GAP;
        for rank in order.chunk_by_mut(|&a, &b| self.shapes[a].rank == self.shapes[b].rank) {
            let pull = |shape: usize| {
                let above: Vec<f64> =
                    self.arrows.iter().filter(|arrow| arrow.1 == shape).map(|arrow| places[arrow.0].0).collect();
                above.iter().sum::<f64>() / above.len().max(1) as f64
            };
            rank.sort_by(|&a, &b| pull(a).total_cmp(&pull(b)));
            let span = |row: &[usize]| row.iter().map(|&shape| self.shapes[shape].width() + GAP).sum::<f64>();
            let mut rest = &rank[..];
            while let Some(count) = (1..=rest.len()).rfind(|&count| count == 1 || span(&rest[..count]) <= WIDEST) {
                let (row, later) = rest.split_at(count);
                for (position, &shape) in row.iter().enumerate() {
                    places[shape] =
                        (span(&row[..position]) + (self.shapes[shape].width() + GAP - span(row)) / 2.0, top);
                }
                (rest, top) = (later, top + PITCH);
            }
        }
        places
    }

    pub fn svg(&self, description: &str) -> String {
        let places = self.layout();
        let half = |shape: usize| self.shapes[shape].width() / 2.0;
        let mut body = String::new();
        for &(from, to, class) in &self.arrows {
            let ((x, y), (u, v)) = (places[from], places[to]);
            let bow = (24.0 + (v - y).abs() / 8.0).min(90.0);
            // An arrow that does not lead to the next row goes round: upward on the right, downward on the left.
            let [x, y, a, b, c, d, u, v] = if v <= y {
                let (x, y, u, v) = (x + half(from), y + 19.0, u + half(to), v + 7.0);
                [x, y, x.max(u) + bow, y + 10.0, x.max(u) + bow, v - 10.0, u, v]
            } else if v - y > PITCH && (x - u).abs() < 60.0 {
                let (x, y, u, v) = (x - half(from), y + 19.0, u - half(to), v + 7.0);
                [x, y, x.min(u) - bow, y + 10.0, x.min(u) - bow, v - 10.0, u, v]
            } else {
                [x, y + HEIGHT, x, y + HEIGHT + 16.0, u, v - 18.0, u, v]
            };
            body +=
                &format!("<path class='arrow {class}' d='M{x:.0} {y:.0}C{a:.0} {b:.0} {c:.0} {d:.0} {u:.0} {v:.0}'/>");
        }
        for (shape, (x, y)) in self.shapes.iter().zip(&places) {
            let (width, text, tooltip) = (shape.width(), escaped(&shape.text()), escaped(&shape.tooltip));
            body += &format!("<g {} transform='translate({x:.0} {y:.0})'><title>{tooltip}</title>", shape.attributes);
            body += &format!(
                "<rect x='{:.0}' width='{width:.0}' height='{HEIGHT}' rx='6'/><text y='17'>{text}</text></g>",
                -width / 2.0
            );
        }
        let reach = (0..places.len()).map(|shape| places[shape].0.abs() + half(shape)).fold(0.0, f64::max) + 70.0;
        let (width, height) = (2.0 * reach, places.iter().map(|place| place.1).fold(0.0, f64::max) + HEIGHT + GAP);
        format!(
            "<svg width='{width:.0}' height='{height:.0}' viewBox='{:.0} 0 {width:.0} {height:.0}' aria-label='{description}'>{body}</svg>",
            -reach
        )
    }
}
