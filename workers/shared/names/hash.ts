/** 53 bits of a hash of some text, and never 0. It guards against chance, not against an attacker. */
export function hashText(text: string): number {
  let low = 0x2545f491;
  let high = text.length;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    low = Math.imul(low ^ code, 0x85ebca6b);
    low ^= low >>> 15;
    high = Math.imul(high + code, 0xc2b2ae35);
    high ^= high >>> 13;
  }
  return (low >>> 0) + (high >>> 11) * 2 ** 32 || 1;
}
