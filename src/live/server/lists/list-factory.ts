/** Chooses the kind of list and the source for each definition. */
import type { Rail } from '../../../index.js';
import type { ChangeStream, HasChangeStream } from '../../../internal/change-stream.js';
import type { RecordMetadata } from '../../../internal/record-metadata.js';
import { CHANGE_STREAM, RECORD_METADATA } from '../../../internal/symbols.js';
import { checkOption } from '../../../util/option-checks.js';
import type { ListDefinition } from '../definition.js';
import { DefinitionMonitor } from '../sources/feed/definition-monitor.js';
import { feedChangeSource, feedListSource } from '../sources/feed/feed-source.js';
import { ormChangeSource, ormListSource } from '../sources/orm/orm-source.js';
import type { ChangeSource } from '../sources/source.js';
import { QueryList } from './query-list.js';
import type { ListHost, ServedList } from './served-list.js';
import { WhereList } from './where-list.js';

export interface ListFactory {
  readonly definition: ListDefinition;
  readonly changes: ChangeSource;
  /** Called each time that the module is attached. */
  create(host: ListHost): ServedList;
}

/** Throws if a list does not fit its source. `rail` returns the bus that the module is attached to. */
export function listFactories(definitions: readonly ListDefinition[], rail: () => Rail): ListFactory[] {
  const monitors = new Map<ChangeStream, DefinitionMonitor>();

  return definitions.map((definition) => {
    const { name } = definition;
    const from = definition.from as Partial<HasChangeStream & { [RECORD_METADATA]: RecordMetadata }> | undefined;
    const stream = from?.[CHANGE_STREAM];

    if ('query' in definition) {
      checkOption(stream, `${name}.from`, "postgresRecords(), since the list has a 'query'");
      const changes = feedChangeSource(stream, name);
      const monitor = monitors.get(stream) ?? new DefinitionMonitor(stream);
      monitors.set(stream, monitor);
      return { definition, changes, create: (host) => new QueryList(definition, stream, monitor, changes, host) };
    }

    const adapter = { module: definition.from, metadata: from?.[RECORD_METADATA] as RecordMetadata, rail };
    checkOption(stream ?? adapter.metadata, `${name}.from`, 'postgresRecords() or an ORM adapter');
    const changes = stream ? feedChangeSource(stream, name) : ormChangeSource(adapter);
    const source = stream ? feedListSource(stream, definition) : ormListSource(adapter, definition);
    return { definition, changes, create: (host) => new WhereList(definition, source, changes, host) };
  });
}
