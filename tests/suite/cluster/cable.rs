//! A proxy between one node and the database, which can go wrong on request.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use tokio::{
    io::{self, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::watch,
};

use super::patiently;

/// The message that ends a statement, and so commits it.
const SYNC: &[u8] = b"S\0\0\0\x04";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Fault {
    #[default]
    None,
    /// From the next commit on nothing gets through, until the fault is over. Then all of it does.
    Cut,
    /// The same, but that commit gets through except for its last bytes, and so keeps its locks.
    CutInsideCommit,
    /// The database gets each commit, and the connection breaks instead of its reply.
    LostReplies,
    LostNotifications,
}

#[derive(Clone, Default)]
pub struct Cable(Arc<State>);

#[derive(Default)]
struct State {
    fault: watch::Sender<Fault>,
    is_cut: watch::Sender<bool>,
    hits: watch::Sender<usize>,
    /// Bytes that a cut holds back.
    held: AtomicUsize,
}

impl Cable {
    /// Returns the port that leads to `port`.
    pub async fn lead_to(&self, port: u16) -> u16 {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (own_port, state) = (listener.local_addr().unwrap().port(), self.0.clone());
        tokio::spawn(async move {
            while let Ok((node, _)) = listener.accept().await {
                tokio::spawn(connect(node, port, state.clone()));
            }
        });
        own_port
    }

    /// Returns once the fault has struck `hits` times.
    pub async fn suffer(&self, fault: Fault, hits: usize) {
        self.0.hits.send_replace(0);
        self.0.fault.send_replace(fault);
        drop(patiently(self.0.hits.subscribe().wait_for(|count| *count >= hits)).await);
    }

    /// Returns once what was held back has gone on.
    pub async fn mend(&self) {
        self.0.fault.send_replace(Fault::None);
        self.0.is_cut.send_replace(false);
        super::eventually(async || (self.0.held.load(SeqCst) == 0).then_some(())).await;
    }
}

impl State {
    fn strikes(&self, fault: Fault) -> bool {
        self.hits.send_if_modified(|hits| {
            let strikes = *self.fault.borrow() == fault;
            *hits += usize::from(strikes);
            strikes
        })
    }

    async fn pass(&self, bytes: &[u8], to: &mut OwnedWriteHalf) -> io::Result<()> {
        self.held.fetch_add(1, SeqCst);
        drop(self.is_cut.subscribe().wait_for(|is_cut| !is_cut).await);
        let written = to.write_all(bytes).await;
        self.held.fetch_sub(1, SeqCst);
        written
    }
}

async fn connect(node: TcpStream, port: u16, state: Arc<State>) -> io::Result<()> {
    let database = TcpStream::connect(("127.0.0.1", port)).await?;
    node.set_nodelay(true).and(database.set_nodelay(true))?;
    let ((from_node, to_node), (from_database, to_database)) =
        (node.into_split(), database.into_split());
    let loses_reply = watch::Sender::new(false);
    _ = tokio::join!(
        carry_statements(from_node, to_database, &state, &loses_reply),
        carry_replies(from_database, to_node, &state, &loses_reply)
    );
    Ok(())
}

async fn carry_statements(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    state: &State,
    loses_reply: &watch::Sender<bool>,
) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 18];
    loop {
        let length = from.read(&mut buffer).await?;
        let mut bytes = &buffer[..length];
        let is_commit = bytes.ends_with(SYNC)
            && bytes.windows(15).take(300).any(|word| word == b"advm.pass_fence");
        if is_commit && state.strikes(Fault::CutInsideCommit) {
            to.write_all(&bytes[..length - SYNC.len()]).await?;
            bytes = SYNC;
            state.is_cut.send_replace(true);
        } else if is_commit && state.strikes(Fault::Cut) {
            state.is_cut.send_replace(true);
        } else if is_commit && state.strikes(Fault::LostReplies) {
            loses_reply.send_replace(true);
        }
        state.pass(bytes, &mut to).await?;
        if length == 0 {
            return Ok(());
        }
    }
}

async fn carry_replies(
    from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    state: &State,
    loses_reply: &watch::Sender<bool>,
) -> io::Result<()> {
    let (mut from, mut messages) = (BufReader::new(from), Vec::new());
    loop {
        let (kind, length) = (from.read_u8().await?, from.read_u32().await?);
        let mut body = vec![0; length as usize - 4];
        from.read_exact(&mut body).await?;
        if *loses_reply.borrow() {
            return Ok(());
        }
        if kind != b'A' || !state.strikes(Fault::LostNotifications) {
            messages.extend([&[kind][..], &length.to_be_bytes(), &body].concat());
        }
        if from.buffer().is_empty() {
            state.pass(&std::mem::take(&mut messages), &mut to).await?;
        }
    }
}
