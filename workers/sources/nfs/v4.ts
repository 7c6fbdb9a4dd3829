/** NFSv4.1, RFC 8881. */
import { Client, handleIn, namesIn } from './client.js';
import type { Channel } from './request.js';
import { Batcher } from './v4-batcher.js';
import { randomOpaque, Session } from './v4-session.js';
import { Volume } from './volume.js';
import type { Opaque } from './xdr.js';

export class V4Client extends Client {
  readonly #owner = `widewalk ${Buffer.from(randomOpaque(16), 'latin1').toString('hex')}`;

  protected async connect(): Promise<Channel> {
    return new Batcher(await Session.open(this.server, this.#owner, this.counter), this.server, this);
  }

  async root(path: string): Promise<Opaque> {
    return this.descend(handleIn(await this.find('root', Volume.any()), 'PUTROOTFH'), namesIn(path));
  }
}
