/** Objects of UI frameworks, state libraries and editors. They run in Node and in a browser. */
import { EditorState as CodeMirrorState, StateField, Text } from '@codemirror/state';
import { createEditor as createLexicalEditor, $createParagraphNode, $getRoot } from 'lexical';
import { createPinia, defineStore } from 'pinia';
import { schema } from 'prosemirror-schema-basic';
import { EditorState } from 'prosemirror-state';
import { legacy_createStore as createReduxStore } from 'redux';
import { createEditor as createSlateEditor, Transforms } from 'slate';
import { computed, createRenderer, h, reactive, toRef } from 'vue';
import { createStore as createVuexStore } from 'vuex';
import { createStore as createZustandStore } from 'zustand/vanilla';
import { equal, ok } from '../../core/cases/kit.js';
import { isolated, partlyShared, shared } from './judge.js';

/** Mounts a Vue component without a DOM, and returns its `this`. */
function mount(component) {
  const operations = ['insert', 'remove', 'setText', 'setElementText', 'patchProp', 'parentNode', 'nextSibling'];
  const createNode = () => new EventTarget();
  const { createApp } = createRenderer({
    ...Object.fromEntries(operations.map((name) => [name, () => {}])),
    createElement: createNode,
    createText: createNode,
    createComment: createNode,
  });
  return createApp({ render: () => h('p'), ...component }).mount(createNode());
}

const paragraph = (text, marks) => schema.node('paragraph', null, [schema.text(text, marks)]);
const proseMirrorState = () => EditorState.create({ doc: schema.node('doc', null, [paragraph('old')]) });

export const specimens = [
  shared('a Vue component', async (send) => {
    const component = mount({ data: () => ({ clicks: 0 }) });
    await send(component, (got) => (got.clicks++, ok(got.$el)));
    equal(component.clicks, 2);
  }),
  shared('a Vue component that exposes some members', (send) =>
    send(mount({ setup: (_, { expose }) => expose({ size: 3 }) }), (got) => ok(got.size === 3 && got.$el)),
  ),
  shared("a Vue component's internal instance", (send) =>
    send(mount({ data: () => ({ open: true }) }).$, (got) => ok(got.proxy.open)),
  ),
  shared('a Vue computed value and a ref to a property', async (send) => {
    const state = reactive({ count: 0 });
    await send(toRef(state, 'count'), (got) => got.value++);
    await send(
      computed(() => state.count * 2),
      (got) => equal(got.value, 4),
    );
  }),
  isolated('a class instance in Vue state', async (send) => {
    class Basket {
      items = [{ count: 1 }];
      add() {
        return ++this.items[0].count;
      }
    }
    const basket = reactive(new Basket());
    await send(basket, (got) => equal(got.add(), 2));
    equal(basket.items, [{ count: 1 }]);
  }),
  shared('a Pinia store', async (send) => {
    const actions = {
      add() {
        return ++this.count;
      },
    };
    const store = defineStore('counter', { state: () => ({ count: 0 }), actions })(createPinia());
    await send(store, (got) => equal(got.add(), got.count));
    equal(store.count, 2);
  }),
  shared('a Vuex store', async (send) => {
    const store = createVuexStore({ state: () => ({ count: 0 }), mutations: { add: (state) => state.count++ } });
    await send(store, (got, turn) => (got.commit('add'), equal(got.state.count, turn)));
  }),
  shared('a Redux store', async (send) => {
    const store = createReduxStore((count = 0, { type }) => count + (type === 'add'));
    await send(store, (got, turn) => (got.dispatch({ type: 'add' }), equal(got.getState(), turn)));
    equal(store.getState(), 2);
  }),
  isolated('a Zustand store, whose functions reach the same state from a copy', async (send) => {
    const store = createZustandStore(() => ({ count: 0 }));
    await send(store, (got) => got.setState({ count: got.getState().count + 1 }));
    equal(store.getState().count, 2);
  }),
  partlyShared('a ProseMirror node with a mark', (send) =>
    send(paragraph('new', [schema.mark('strong')]), (node) => {
      const { doc } = proseMirrorState().tr.insert(0, node);
      equal([doc.textContent, doc.rangeHasMark(1, 3, schema.marks.strong)], ['newold', true]);
    }),
  ),
  partlyShared('a ProseMirror slice', (send) =>
    send(proseMirrorState().doc.slice(0), (slice) =>
      equal(proseMirrorState().tr.replace(0, 0, slice).doc.textContent, 'oldold'),
    ),
  ),
  partlyShared('a ProseMirror state', (send) =>
    send(proseMirrorState(), (state) => equal(state.apply(state.tr.insert(0, paragraph('a'))).doc.textContent, 'aold')),
  ),
  shared('a ProseMirror schema', (send) => send(schema, (got) => equal(got.text('a').text, 'a'))),
  isolated('a CodeMirror document', (send) =>
    send(Text.of(['one', 'two']), (text) => equal(`${text.append(Text.of(['!']))}`, 'one\ntwo!')),
  ),
  partlyShared('a CodeMirror state with a field', (send) => {
    const edits = StateField.define({ create: () => 0, update: (count) => count + 1 });
    return send(CodeMirrorState.create({ doc: 'a', extensions: edits }), (got) => {
      const { state } = got.update({ changes: { from: 0, insert: 'b' } });
      equal([`${state.doc}`, state.field(edits)], ['ba', 1]);
    });
  }),
  shared('a Lexical editor', async (send) => {
    const editor = createLexicalEditor();
    await send(editor, (got) => got.update(() => $getRoot().append($createParagraphNode()), { discrete: true }));
    equal(
      editor.read(() => $getRoot().getChildrenSize()),
      2,
    );
  }),
  shared('a Slate editor', async (send) => {
    const editor = createSlateEditor();
    await send(editor, (got, turn) => {
      Transforms.insertNodes(got, { children: [{ text: 'a' }] }, { at: [0] });
      equal(got.children.length, turn);
    });
    equal(editor.children.length, 2);
  }),
];
