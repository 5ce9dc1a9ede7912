//! Splits a stream of server-sent events (HTML §9.2.6), so that each can be changed before it goes on.

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Event {
    /// Its lines other than `data`, each with its line break.
    fields: Vec<u8>,
    pub data: Option<Vec<u8>>,
}

fn value_of<'l>(line: &'l [u8], field: &str) -> Option<&'l [u8]> {
    match line.strip_prefix(field.as_bytes())? {
        [] => Some(&[]),
        [b':', b' ', value @ ..] | [b':', value @ ..] => Some(value),
        _ => None,
    }
}

impl Event {
    pub fn is_named(&self, name: &str) -> bool {
        self.fields.split(|byte| *byte == b'\n').any(|line| value_of(line, "event") == Some(name.as_bytes()))
    }

    pub fn write_to(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.fields);
        for line in self.data.iter().flat_map(|data| data.split(|byte| matches!(byte, b'\n' | b'\r'))) {
            [b"data: ", line, b"\n"].iter().for_each(|piece| out.extend_from_slice(piece));
        }
        out.push(b'\n');
    }

    fn add_line(&mut self, line: &[u8]) {
        // A client drops a byte-order mark at the start, and would then find a field behind it.
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        match (value_of(line, "data"), &mut self.data) {
            (Some(more), Some(data)) => data.extend(b"\n".iter().chain(more)),
            (Some(first), data) => *data = Some(first.to_vec()),
            (None, _) if line.is_empty() => {}
            (None, _) => self.fields.extend(line.iter().chain(b"\n")),
        }
    }
}

#[derive(Default)]
pub struct Splitter {
    line: Vec<u8>,
    event: Event,
    is_after_return: bool,
}

impl Splitter {
    /// The events that `bytes` complete.
    pub fn feed(&mut self, bytes: &[u8]) -> Vec<Event> {
        let mut complete = Vec::new();
        for piece in bytes.split_inclusive(|byte| matches!(byte, b'\n' | b'\r')) {
            let was_after_return = std::mem::replace(&mut self.is_after_return, piece.ends_with(b"\r"));
            match piece {
                b"\n" if was_after_return => {}
                [b'\n' | b'\r'] if self.line.is_empty() => complete.push(std::mem::take(&mut self.event)),
                [rest @ .., b'\n' | b'\r'] => {
                    self.line.extend_from_slice(rest);
                    let line = std::mem::take(&mut self.line);
                    self.event.add_line(&line);
                    // A comment keeps the connection alive, and need not be followed by an empty line.
                    if line.starts_with(b":") && self.event.data.is_none() && self.event.fields.len() == line.len() + 1
                    {
                        complete.push(std::mem::take(&mut self.event));
                    }
                }
                unfinished => self.line.extend_from_slice(unfinished),
            }
        }
        complete
    }

    /// How much of an unfinished event it holds.
    pub fn held(&self) -> usize {
        self.line.len() + self.event.fields.len() + self.event.data.as_ref().map_or(0, Vec::len)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn data_lines_are_joined_and_other_fields_kept() {
        let mut out = Vec::new();
        let events = Splitter::default().feed(b": ping\nid: 7\r\ndata:a\rdata: b\r\nevent: x\n\ndata: unfinished\n");
        events.iter().for_each(|event| event.write_to(&mut out));
        assert_eq!(events[1].data.as_deref(), Some(&b"a\nb"[..]));
        assert!(events[1].is_named("x"));
        assert_eq!(out, b": ping\n\nid: 7\nevent: x\ndata: a\ndata: b\n\n");
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn the_events_do_not_depend_on_how_the_stream_is_cut(stream in "(data|id|:| |a|\r|\n){0,24}", size in 1..5usize) {
            let mut splitter = Splitter::default();
            let in_pieces: Vec<Event> = stream.as_bytes().chunks(size).flat_map(|piece| splitter.feed(piece)).collect();
            prop_assert_eq!(in_pieces, Splitter::default().feed(stream.as_bytes()));
        }
    }
}
