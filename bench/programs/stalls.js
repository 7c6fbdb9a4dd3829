// stalls.js ROOT [stat]: prints the longest time, in ms, for which a scan kept the event loop from a timer.
import { scan } from '../../dist/index.js';

let last = performance.now();
let longest = 0;
const timer = setInterval(() => {
  longest = Math.max(longest, performance.now() - last);
  last = performance.now();
}, 1);
for await (const _ of scan(process.argv[2], { stat: process.argv[3] === 'stat' }));
clearInterval(timer);
console.log(longest.toFixed(1));
