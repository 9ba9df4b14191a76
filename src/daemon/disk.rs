//! Durable replacement of a file, and the thread that does it.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use nix::libc;
use nix::unistd::{AccessFlags, access, geteuid};
use tokio::sync::mpsc;

use super::threads;

/// A file that we create may come to hold passwords.
const NEW_FILE_MODE: u32 = 0o600;
/// Where Linux gives up too.
const MAX_SYMLINKS: usize = 40;

type Job = Box<dyn FnOnce() -> io::Result<()> + Send>;

/// Runs one write at a time, away from the event loop.
pub struct Writer {
    jobs: mpsc::Sender<Job>,
    outcomes: mpsc::Receiver<io::Result<()>>,
    busy: bool,
}

impl Writer {
    pub fn start() -> io::Result<Self> {
        let (jobs, mut queued) = mpsc::channel::<Job>(1);
        let (report, outcomes) = mpsc::channel(1);
        // Given up for the length of each job, so that there is a descriptor to save with when all others are taken.
        let mut spare = File::open("/dev/null");
        threads::spawn("disk", move || {
            while let Some(job) = queued.blocking_recv() {
                drop(spare);
                let outcome = job();
                spare = File::open("/dev/null");
                let _ = report.blocking_send(outcome);
            }
        })?;
        Ok(Self { jobs, outcomes, busy: false })
    }

    /// The job before must have `finished`.
    pub fn submit(&mut self, job: impl FnOnce() -> io::Result<()> + Send + 'static) {
        debug_assert!(!self.busy, "one write at a time");
        self.busy = true;
        let _ = self.jobs.try_send(Box::new(job));
    }

    /// The outcome of the submitted job. It waits while there is none, and cancelling it loses nothing.
    pub async fn finished(&mut self) -> io::Result<()> {
        let Some(outcome) = self.outcomes.recv().await else { return std::future::pending().await };
        self.busy = false;
        outcome
    }

    pub fn try_finished(&mut self) -> Option<io::Result<()>> {
        self.outcomes.try_recv().ok().inspect(|_| self.busy = false)
    }
}

/// Whether `replace_file` has the permission it needs. Nothing is written.
pub fn check_writable(path: &Path) -> io::Result<()> {
    let path = follow_symlinks(path)?;
    existing(&path)?;
    check_access(&path)
}

/// Whether a file of any kind may be written, or else created.
pub fn check_access(path: &Path) -> io::Result<()> {
    Ok(access(if path.exists() { path } else { folder_of(path) }, AccessFlags::W_OK)?)
}

/// Gives the file new content, durably, and keeps its mode, its owner and the symlinks that lead to it.
pub fn replace_file(path: &Path, content: &[u8]) -> io::Result<()> {
    let path = follow_symlinks(path)?;
    let old = existing(&path)?;
    match replace_by_rename(&path, old.as_ref(), content) {
        Ok(()) => sync_folder(folder_of(&path)),
        Err(error) if old.is_some() && rules_out_rename(&error) => overwrite(&path, content),
        Err(error) => Err(error),
    }
}

/// A read-only folder, a file that is a mount point, or an owner that we cannot give to a new file.
/// A full or failing disk is not among them: that is when writing in place would destroy the file.
fn rules_out_rename(error: &io::Error) -> bool {
    use libc::{EACCES, EBUSY, EINVAL, ENAMETOOLONG, EPERM, EROFS, EXDEV};
    matches!(error.raw_os_error(), Some(EACCES | EPERM | EROFS | EBUSY | EXDEV | EINVAL | ENAMETOOLONG))
}

fn replace_by_rename(path: &Path, old: Option<&Metadata>, content: &[u8]) -> io::Result<()> {
    // Always the same name, so what a crash leaves behind is cleared by the next write.
    let temporary = temporary_name(path);
    let _ = fs::remove_file(&temporary);
    let outcome = write_new(&temporary, old, content).and_then(|()| fs::rename(&temporary, path));
    if outcome.is_err() {
        let _ = fs::remove_file(&temporary);
    }
    outcome
}

fn write_new(path: &Path, like: Option<&Metadata>, content: &[u8]) -> io::Result<()> {
    let mut file = File::options().write(true).create_new(true).mode(NEW_FILE_MODE).open(path)?;
    if let Some(old) = like {
        let new = file.metadata()?;
        if (new.uid(), new.gid()) != (old.uid(), old.gid()) {
            // Not even tried without privilege: the system call filter of Debian's unit would kill us for it.
            if !geteuid().is_root() {
                return Err(io::Error::from_raw_os_error(libc::EPERM));
            }
            fchown(&file, Some(old.uid()), Some(old.gid()))?;
        }
        file.set_permissions(old.permissions())?;
    }
    file.write_all(content)?;
    file.sync_all()
}

/// Writes in place. The file is never empty or cut short on the way: it first grows by blank lines, which claims the
/// space, then takes the new content in one write, padded with blank lines, and only then shrinks.
fn overwrite(path: &Path, content: &[u8]) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    let old_length = file.metadata()?.len();
    let growth = content.len().saturating_sub(old_length as usize);
    if let Err(error) = file.write_all_at(&vec![b'\n'; growth], old_length) {
        let _ = file.set_len(old_length);
        return Err(error);
    }
    let mut padded = content.to_vec();
    padded.resize(old_length as usize + growth, b'\n');
    file.write_all_at(&padded, 0)?;
    if padded.len() > content.len() {
        // Or a power cut could leave the old content at the new length.
        file.sync_data()?;
        file.set_len(content.len() as u64)?;
    }
    file.sync_all()
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some file systems cannot sync a folder, and one that we may not list cannot be opened.
        Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENOTSUP | libc::EACCES)) => Ok(()),
        outcome => outcome,
    }
}

/// Unlike `canonicalize`, this also works when the file at the end does not exist.
fn follow_symlinks(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_SYMLINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path = folder_of(&path).join(target);
    }
    Err(io::Error::from_raw_os_error(libc::ELOOP))
}

fn existing(path: &Path) -> io::Result<Option<Metadata>> {
    match fs::metadata(path) {
        Ok(file) if file.is_file() => Ok(Some(file)),
        Ok(_) => Err(io::Error::other("not a regular file")),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Hidden and with its own ending, so that no `include *.conf` picks it up.
fn temporary_name(path: &Path) -> PathBuf {
    let mut name = OsString::from(".");
    name.push(path.file_name().unwrap_or_default());
    name.push(".tmp");
    path.with_file_name(name)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn mode_and_symlink_survive_and_nothing_is_left_behind() {
        let folder = tempfile::tempdir().unwrap();
        let (file, link) = (folder.path().join("real.conf"), folder.path().join("link.conf"));
        fs::write(&file, "old").unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(0o664)).unwrap();
        symlink("real.conf", &link).unwrap();
        fs::write(temporary_name(&file), "left by a crash").unwrap();

        replace_file(&link, b"new").unwrap();

        assert_eq!(fs::read(&file).unwrap(), b"new");
        assert_eq!(fs::metadata(&file).unwrap().mode() & 0o777, 0o664);
        assert!(link.is_symlink());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }

    #[test]
    fn a_missing_file_is_created_for_our_eyes_only() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("state.conf");
        check_writable(&file).unwrap();
        replace_file(&file, b"new").unwrap();
        assert_eq!(fs::metadata(&file).unwrap().mode() & 0o777, 0o600);
    }

    #[test]
    fn only_regular_files_in_existing_folders_are_writable() {
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(check_writable(folder.path()).unwrap_err().to_string(), "not a regular file");
        assert_eq!(check_writable(&folder.path().join("no/state.conf")).unwrap_err().kind(), ErrorKind::NotFound);
    }

    #[test]
    fn writing_in_place_grows_and_shrinks() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for content in ["port 1\n", "port 26379\nbind ::1\n", "port 2\n"] {
            overwrite(file.path(), content.as_bytes()).unwrap();
            assert_eq!(fs::read_to_string(file.path()).unwrap(), content);
        }
    }

    #[tokio::test]
    async fn the_writer_reports_each_outcome() {
        let mut writer = Writer::start().unwrap();
        writer.submit(|| Err(ErrorKind::StorageFull.into()));
        assert_eq!(writer.finished().await.unwrap_err().kind(), ErrorKind::StorageFull);
        writer.submit(|| Ok(()));
        writer.finished().await.unwrap();
    }
}
