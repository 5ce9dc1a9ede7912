//! Lines on their way to standard error. One thread writes them, so that nobody else ever waits for a slow reader.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const WRITE_EVERY: Duration = Duration::from_millis(20);

/// For each lane. It holds about 5,000 lines.
const MOST_WAITING: usize = 1 << 20;

/// One writer's lines, so that workers share no lock.
pub struct Lane {
    waiting: Mutex<Vec<u8>>,
    dropped: Arc<AtomicU64>,
}

impl Lane {
    /// Drops the line if the lane is full.
    pub fn add(&self, line: &[u8]) {
        let mut waiting = self.waiting.lock();
        if waiting.len() < MOST_WAITING {
            waiting.extend_from_slice(line);
        } else {
            self.dropped.fetch_add(1, Relaxed);
        }
    }
}

/// For the other lines of the log. Once the access log has filled a pipe, writing them directly would wait as well.
impl Write for &Lane {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.add(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[derive(Default)]
pub struct LogQueue {
    lanes: Mutex<Vec<Arc<Lane>>>,
    pub dropped: Arc<AtomicU64>,
    rounds: AtomicU64,
}

impl LogQueue {
    pub fn start() -> io::Result<Arc<Self>> {
        let queue = Arc::<Self>::default();
        let writer = queue.clone();
        std::thread::Builder::new().name("log".into()).spawn(move || writer.write_for_ever()).map(|_| queue)
    }

    pub fn lane(&self) -> Arc<Lane> {
        let lane = Arc::new(Lane { waiting: Mutex::default(), dropped: self.dropped.clone() });
        self.lanes.lock().push(lane.clone());
        lane
    }

    fn write_for_ever(&self) {
        let (mut lines, mut reported, mut reported_at) = (Vec::new(), 0, None::<Instant>);
        loop {
            std::thread::sleep(WRITE_EVERY);
            let lanes = self.lanes.lock().clone();
            for lane in lanes {
                std::mem::swap(&mut lines, &mut *lane.waiting.lock());
                if !lines.is_empty() && io::stderr().write_all(&lines).is_err() {
                    self.dropped.fetch_add(lines.iter().filter(|byte| **byte == b'\n').count() as u64, Relaxed);
                }
                lines.clear();
            }
            self.rounds.fetch_add(1, Relaxed);
            let dropped = self.dropped.load(Relaxed);
            if dropped > reported && reported_at.is_none_or(|at| at.elapsed() > Duration::from_secs(1)) {
                tracing::warn!(
                    dropped = dropped - reported,
                    "lines were left out, because the log was not read in time"
                );
                (reported, reported_at) = (dropped, Some(Instant::now()));
            }
        }
    }

    /// Returns once all lines so far are written, or after a second if nothing reads them.
    pub async fn flush(&self) {
        let (round, start) = (self.rounds.load(Relaxed), Instant::now());
        while self.rounds.load(Relaxed) < round + 2 && start.elapsed() < Duration::from_secs(1) {
            tokio::time::sleep(WRITE_EVERY / 4).await;
        }
    }
}
