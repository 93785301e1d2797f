//! Places and distances on a diagram, in the tool's pixels.

pub(super) type Point = [f64; 2];

#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Bounds {
    pub fn centre(self) -> Point {
        [self.left + self.width / 2.0, self.top + self.height / 2.0]
    }

    pub fn area(self) -> f64 {
        self.width * self.height
    }

    /// Whether it is the smaller one, and has its centre on `other`.
    pub fn lies_on(self, other: Self) -> bool {
        let [x, y] = self.centre();
        self.area() < other.area()
            && (other.left..other.left + other.width).contains(&x)
            && (other.top..other.top + other.height).contains(&y)
    }

    /// The distance to the line through the corners `route`, from its centre or the middle of a side.
    /// A label has a side along its edge, while its corners often come near other edges.
    pub fn distance_to(self, route: &[Point]) -> f64 {
        let [x, y] = self.centre();
        let right = self.left + self.width;
        let bottom = self.top + self.height;
        let points = [[x, y], [self.left, y], [right, y], [x, self.top], [x, bottom]];
        let distances = (route.array_windows())
            .flat_map(|&segment| points.map(|point| distance_to_segment(point, segment)));
        distances.fold(f64::INFINITY, f64::min)
    }

    /// The distance between the two outlines. 0 if they overlap.
    pub fn gap_to(self, other: Self) -> f64 {
        let [x, y] = self.centre();
        let [other_x, other_y] = other.centre();
        let across = (x - other_x).abs() - (self.width + other.width) / 2.0;
        let down = (y - other_y).abs() - (self.height + other.height) / 2.0;
        across.max(0.0).hypot(down.max(0.0))
    }
}

/// The numbers in a text such as `10,20;30,40;`. Tools differ only in the separators.
pub(super) fn numbers(text: &str) -> impl Iterator<Item = f64> {
    let parts = text.split(|c: char| !c.is_ascii_digit() && c != '-' && c != '.');
    parts.filter_map(|part| part.parse().ok())
}

pub(super) fn points(text: &str) -> Vec<Point> {
    numbers(text).collect::<Vec<_>>().as_chunks().0.to_vec()
}

fn distance_to_segment(point: Point, [from, to]: [Point; 2]) -> f64 {
    let step = [to[0] - from[0], to[1] - from[1]];
    let offset = [point[0] - from[0], point[1] - from[1]];
    let along = offset[0] * step[0] + offset[1] * step[1];
    let squared_length = step[0] * step[0] + step[1] * step[1];
    let share = if along > 0.0 { (along / squared_length).min(1.0) } else { 0.0 };
    (offset[0] - share * step[0]).hypot(offset[1] - share * step[1])
}
