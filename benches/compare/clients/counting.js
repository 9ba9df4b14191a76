// Counts through the proxy, with no retries, until the key `stop` exists. See ../proxy/libraries.rs.

const assert = require("node:assert/strict");
const { Redis } = require("ioredis");

async function main() {
  const [key = "", port] = process.argv.slice(2);
  const client = new Redis({ port: Number(port), retryStrategy: () => null, maxRetriesPerRequest: 0 });
  let count = 0;
  while (!(await client.exists("stop"))) {
    const seen = await Promise.all(Array.from({ length: 10 }, () => client.incr(key)));
    const queued = (await client.multi().incr(key).incr(key).exec()) ?? [];
    for (const number of [...seen, ...queued.map(([error, reply]) => error ?? reply)]) {
      assert.equal(number, ++count);
    }
  }
  process.stdout.write(`${count}\n`);
  client.disconnect();
}

main();
