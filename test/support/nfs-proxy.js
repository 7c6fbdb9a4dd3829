/**
 * node nfs-proxy.js PORT FAULT REPORT_FILE COMMAND...
 *
 * Runs a command beside a proxy for the usernfs rig's server, on loopback. The proxy injects one of nfs-faults.js, and
 * then writes what it saw as JSON.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { FAULTS } from './nfs-faults.js';
import { deframe, editListings, framed, parseCall } from './nfs-wire.js';

const LOOPBACK = '127.0.0.1';
const SERVER_PORT = 2049;

const [port, faultName, reportFile, command, ...args] = process.argv.slice(2);
const seen = { strikes: 0, requests: 0, listed: 0, ports: [], users: [], operations: {}, maxBytes: 0, lastSlot: 0 };
Object.assign(seen, { peakListings: 0, attributeCount: 0, rejectedCookies: 0 });
let listingsInFlight = 0;
const namesByHandle = new Map();
const links = new Set();
const server = net.createServer({ noDelay: true }, relay);

const proxy = {
  strike: (times = Infinity) => seen.strikes < times && ++seen.strikes > 0,
  listen: () => once(server.listen(Number(port), LOOPBACK), 'listening'),
  stop() {
    for (const link of links) link.destroy();
    return server.close();
  },
};
const fault = FAULTS[faultName](proxy);

function note(call) {
  seen.requests++;
  if (!seen.users.some((user) => JSON.stringify(user) === JSON.stringify(call.user))) seen.users.push(call.user);
  for (const operation of call.operations) seen.operations[operation] = (seen.operations[operation] ?? 0) + 1;
  seen.lastSlot = Math.max(seen.lastSlot, call.slot ?? 0);
  seen.peakListings = Math.max(seen.peakListings, (listingsInFlight += call.listings.length));
  if (call.listings.length > 0)
    seen.attributeCount = call.bitmap
      ?.map((bits) => bits.toString(2))
      .join('')
      .replaceAll('0', '').length;
  for (const listing of call.listings) {
    listing.name = namesByHandle.get(listing.handle);
    seen.maxBytes = Math.max(seen.maxBytes, listing.maxBytes);
  }
}

function edit(listing) {
  for (const { name, handle } of listing.entries) {
    if (handle && !/^\.\.?$/.test(name)) namesByHandle.set(handle.toString('hex'), String(name));
  }
  fault.listing?.(listing);
  if (listing.status === 0 && listing.eof) seen.listed++;
}

function relay(link) {
  const upstream = net.connect({ port: SERVER_PORT, host: LOOPBACK, noDelay: true });
  const calls = new Map();
  seen.ports.push(link.remotePort);
  links.add(link);
  link.on('error', () => {}).on('close', () => upstream.destroy());
  upstream.on('error', () => {}).on('close', () => link.destroy());
  const onCall = (message) => {
    const call = parseCall(message);
    calls.set(call.xid, call);
    note(call);
    if (fault.call?.(call, link) !== false) upstream.write(framed(message));
  };
  const onReply = async (message) => {
    const call = calls.get(message.readUInt32BE());
    if (call.listings.length > 0 && [10_003, 10_027].includes(message.readUInt32BE(24))) seen.rejectedCookies++;
    const reply = framed(editListings(call, message, edit));
    const bytes = fault.reply ? await fault.reply(reply, call, link) : reply;
    listingsInFlight -= call.listings.length;
    if (bytes) link.write(bytes);
  };
  link.on('data', deframe(onCall));
  upstream.on('data', deframe(onReply));
}

await proxy.listen();
fault.start?.();
const [status] = await once(spawn(command, args, { stdio: 'inherit' }), 'exit');
// The helper process ends its session after the command has exited.
const open = [...links].filter((link) => !link.closed);
await Promise.all(open.map((link) => new Promise((resolve) => link.on('close', resolve))));
fs.writeFileSync(reportFile, JSON.stringify(seen));
process.exit(status ?? 1);
