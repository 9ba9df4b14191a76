//! One story for each rule of docs/failover.md, in a file named after its section.

mod confirmed;
mod detection;
mod election;
mod foreign;
mod healing;
mod history;
mod managed;
mod members;
mod missed;
mod pause;
mod placement;
mod planned;
mod promotion;
mod proxies;
mod repair;
mod reset;
mod restarts;
mod selection;
mod versions;
mod waiting;
