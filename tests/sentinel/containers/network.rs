//! A pod network: a bridge, a namespace with a fresh address for each pod, and names that follow the pods.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

use crate::support::*;

/// The hosts file keeps this length, so that no look-up finds it cut short.
const HOSTS_BYTES: usize = 512;

/// The test sits on the bridge. Only for use inside [`isolated`].
pub struct Network {
    hosts_file: File,
    names: BTreeMap<String, Host>,
    last_host: u8,
}

#[derive(Clone, Copy)]
pub struct Host(u8);

impl Network {
    pub fn new(folder: &Path) -> Self {
        let hosts_file = File::create(folder.join("hosts")).unwrap();
        fs::write(folder.join("nsswitch.conf"), "hosts: files\n").unwrap();
        for name in ["hosts", "nsswitch.conf"] {
            run(Command::new("mount").arg("--bind").arg(folder.join(name)).arg(format!("/etc/{name}")));
        }
        // A bridge without a hardware address of its own changes it as ports come and go.
        shell(
            "mount -t tmpfs tmpfs /run
             ip link add lan address 02:00:00:00:00:01 up type bridge
             ip address add 10.0.0.1/24 dev lan",
        );
        Self { hosts_file, names: BTreeMap::new(), last_host: 1 }
    }

    pub fn attach(&mut self, name: &str) -> Host {
        self.last_host += 1;
        let host @ Host(number) = Host(self.last_host);
        shell(&format!(
            "ip netns add host{number}
             ip link add port{number} up master lan type veth peer name eth0 netns host{number}"
        ));
        let configure = format!("ip link set lo up; ip link set eth0 up; ip address add {}/24 dev eth0", host.ip());
        run(host.command().args(["sh", "-ec", &configure]));
        self.names.insert(name.to_owned(), host);
        self.publish_names();
        host
    }

    /// The name stops resolving, and packets to the address vanish.
    pub fn detach(&mut self, name: &str) {
        let Host(number) = self.names.remove(name).unwrap();
        shell(&format!("ip link delete port{number}; ip netns delete host{number}"));
        self.publish_names();
    }

    fn publish_names(&self) {
        let lines: String =
            self.names.iter().map(|(name, host)| format!("{} {name} {name}.default.svc\n", host.ip())).collect();
        self.hosts_file.write_all_at(format!("{lines:\n<HOSTS_BYTES$}").as_bytes(), 0).unwrap();
    }
}

impl Host {
    fn ip(self) -> IpAddr {
        [10, 0, 0, self.0].into()
    }

    pub fn port(self, port: u16) -> SocketAddr {
        SocketAddr::new(self.ip(), port)
    }

    /// Runs its arguments on this host.
    pub fn command(self) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net=/run/netns/host{}", self.0));
        command
    }
}

fn shell(script: &str) {
    run(Command::new("sh").args(["-ec", script]));
}
